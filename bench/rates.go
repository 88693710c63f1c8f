package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

// contender is one side of a comparison, with its sample from each round.
type contender struct {
	name    string
	cluster *cluster
	load    load
	samples []sample
}

func (c *contender) rate() series {
	return seriesOf(c.samples, func(s sample) float64 { return s.rate })
}
func (c *contender) p50() series { return seriesOf(c.samples, func(s sample) float64 { return s.p50 }) }
func (c *contender) p99() series { return seriesOf(c.samples, func(s sample) float64 { return s.p99 }) }

func (c *contender) serverCPU() series {
	return seriesOf(c.samples, func(s sample) float64 { return s.serverCPU })
}

// race is contenders that take turns.
type race struct {
	title      string
	contenders []*contender
}

func (r *race) enter(name string, c *cluster, ld load) *contender {
	r.contenders = append(r.contenders, &contender{name: name, cluster: c, load: ld})
	return r.contenders[len(r.contenders)-1]
}

func (r *race) find(name string) *contender {
	if i := slices.IndexFunc(r.contenders, func(c *contender) bool { return c.name == name }); i >= 0 {
		return r.contenders[i]
	}
	return nil
}

func (l *lab) race(ctx context.Context, r *race) error {
	for round := range l.rounds {
		for i := range r.contenders {
			c := r.contenders[(round+i)%len(r.contenders)]
			turn := fmt.Sprintf("%s, %s, round %d", r.title, c.name, round+1)
			s, err := c.cluster.drive(ctx, c.load, seconds(l.seconds/10), func(cr *crowd) error {
				if l.profile != "" && c.cluster.system == chordal {
					return l.saveProfile(cr.ctx, c.cluster, turn)
				}
				return sleep(cr.ctx, seconds(l.seconds))
			})
			if err != nil {
				return fmt.Errorf("%s: %w", turn, err)
			}
			l.progress("%s: %s/s, %s µs of server CPU each", turn, number(s.rate), number(s.serverCPU))
			c.samples = append(c.samples, s)
		}
	}
	for _, c := range r.contenders {
		if err := c.cluster.readBack(ctx); err != nil {
			return err
		}
	}
	return nil
}

// results prints every contender's figures, then the first one's over each other's.
func (r *report) results(races []*race) {
	var figures, ratios [][]any
	for _, race := range races {
		first := race.contenders[0]
		for _, c := range race.contenders {
			clientCPU := seriesOf(c.samples, func(s sample) float64 { return s.clientCPU })
			figures = append(figures, []any{race.title, c.name, c.rate(), c.p50().median(), c.p99(), c.serverCPU(), clientCPU.median()})
			if c != first {
				ratios = append(ratios, []any{
					race.title, first.name + " ÷ " + c.name, first.rate().over(c.rate()), first.p50().over(c.p50()),
					first.p99().over(c.p99()), first.serverCPU().over(c.serverCPU()),
				})
			}
		}
	}
	r.table("Load | Run | Requests/s | p50 ms | p99 ms | Server CPU µs/request | Client CPU µs/request", figures)
	r.table("Load | Ratio | Requests/s | p50 | p99 | Server CPU/request", ratios)
}

func title(op string, clients int, kind string) string {
	if clients == 1 {
		return fmt.Sprintf("%s, 1 %s client", strings.ToUpper(op), kind)
	}
	return fmt.Sprintf("%s, %d %s clients", strings.ToUpper(op), clients, kind)
}

const timesEtcd = " × etcd"

func (l *lab) plain(ctx context.Context) error {
	clusters, err := l.startAll(ctx, l.keys)
	if err != nil {
		return err
	}
	var races []*race
	for _, clients := range l.clients {
		for _, op := range l.ops {
			r := &race{title: title(op, clients, "plain")}
			for _, c := range clusters {
				r.enter(c.system, c, load{op: op, clients: clients, depth: 1, route: spread})
			}
			if err := l.race(ctx, r); err != nil {
				return err
			}
			races = append(races, r)
			switch ours, theirs := r.find(chordal), r.find(etcd); {
			case ours == nil || theirs == nil:
			case clients == 1:
				l.judge(r.title+": p50", atMost(1, timesEtcd), ours.p50().over(theirs.p50())...)
				l.judge(r.title+": p99", atMost(1, timesEtcd), ours.p99().over(theirs.p99())...)
			case clients == usualClients && op == "set":
				l.judge(r.title+": rate", atLeast(1.2, timesEtcd), ours.rate().over(theirs.rate())...)
				l.judge(r.title+": p99", atMost(1, timesEtcd), ours.p99().over(theirs.p99())...)
			case clients == usualClients:
				l.judge(r.title+": rate", atLeast(2.5, timesEtcd), ours.rate().over(theirs.rate())...)
			}
		}
	}
	l.section("Plain clients", "Clients are spread evenly over the servers. A lone client visits each in turn, so luck with the leader plays no part.")
	l.results(races)
	return nil
}

func (l *lab) clusterAware(ctx context.Context) error {
	const atLeader = etcd + " at its leader"
	clusters, err := l.startAll(ctx, l.keys)
	if err != nil {
		return err
	}
	var races []*race
	for _, op := range l.ops {
		r := &race{title: title(op, usualClients, "cluster-aware")}
		for _, c := range clusters {
			name := c.system
			if c.system == etcd {
				r.enter(etcd, c, load{op: op, clients: usualClients, depth: 1, route: spread})
				name = atLeader
			}
			r.enter(name, c, load{op: op, clients: usualClients, depth: 1, route: direct})
		}
		if err := l.race(ctx, r); err != nil {
			return err
		}
		races = append(races, r)
		if ours, theirs := r.find(chordal), r.find(etcd); ours != nil && theirs != nil {
			if other := r.find(atLeader); other.rate().median() > theirs.rate().median() {
				theirs = other
			}
			l.judge(r.title+": rate", atLeast(map[string]float64{"set": 2, "get": 4}[op], " × "+theirs.name), ours.rate().over(theirs.rate())...)
		}
	}
	l.section("Cluster-aware clients", "Each request goes straight to its key's leader. "+
		"etcd runs both with its clients spread and with all at its leader, and the target is set against the faster.")
	l.results(races)
	return nil
}

func (l *lab) pipeline(ctx context.Context) error {
	c, err := l.start(ctx, chordal, l.keys)
	if err != nil {
		return err
	}
	var races []*race
	for _, op := range l.ops {
		r := &race{title: title(op, 1, "plain")}
		deep := r.enter("pipeline of 64", c, load{op: op, clients: 1, depth: 64, route: pinned})
		single := r.enter("unpipelined", c, load{op: op, clients: 1, depth: 1, route: pinned})
		if err := l.race(ctx, r); err != nil {
			return err
		}
		races = append(races, r)
		l.judge(strings.ToUpper(op)+", pipeline of 64: rate", atLeast(8, " × unpipelined"), deep.rate().over(single.rate())...)
	}
	l.section("A pipeline", "One connection to Chordal. Latency is that of a whole pipeline.")
	l.results(races)
	return nil
}
