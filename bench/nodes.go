package main

import (
	"context"
	"fmt"
	"math"
)

// ringSizes builds each ring anew and loads it last, so that no node's bytes include shards that it has given away.
func (l *lab) ringSizes(ctx context.Context) error {
	var rows [][]any
	var smallestTraffic float64
	for i, n := range l.nodes {
		c, err := l.start(ctx, chordal, 0)
		for err == nil && len(c.servers) < n {
			l.progress("adding node %d of %d", len(c.servers)+1, n)
			_, err = l.grow(ctx, c)
		}
		if err == nil {
			err = l.fill(ctx, c, l.keys)
		}
		if err == nil {
			err = c.readBack(ctx)
		}
		if err != nil {
			return err
		}
		used, err := l.watchIdle(ctx, c.servers)
		if err != nil {
			return err
		}
		ring, err := l.awaitRing(ctx, c)
		if err != nil {
			return err
		}
		l.clear()

		replicas := seriesOf(ring.Members, func(m member) float64 { return float64(m.Replicas) }).imbalance()
		bytes := seriesOf(ring.Members, func(m member) float64 { return m.Bytes }).imbalance()
		leads := seriesOf(ring.Members, func(m member) float64 { return float64(m.Leads) }).imbalance()
		traffic := seriesOf(used, func(u usage) float64 { return u.written }).mean()
		rows = append(rows, []any{
			n, replicas, bytes, leads, traffic,
			seriesOf(used, func(u usage) float64 { return u.writes }).mean(),
			seriesOf(used, func(u usage) float64 { return u.cpu * 100 }).mean(),
		})
		what := fmt.Sprint(n, " nodes: ")
		l.judge(what+"most replicas", atMost(1.35, " × the mean"), replicas)
		l.judge(what+"most bytes", atMost(1.35, " × the mean"), bytes)
		if i == 0 {
			smallestTraffic = traffic
			continue
		}
		growth := math.Log(float64(n)) / math.Log(float64(l.nodes[0]))
		l.judge(what+"idle traffic per node", atMost(growth, fmt.Sprintf(" × that of %d nodes, as log N", l.nodes[0])), traffic/smallestTraffic)
	}
	l.section("Larger rings", "Three nodes found a ring, the rest join one by one, and then it is loaded. Bytes are those on disk. "+
		"Idle figures are means over the nodes; traffic is all that a process passes to `write`, so it leaves out TCP's headers.")
	l.table("Nodes | Most replicas ÷ mean | Most bytes ÷ mean | Most leads ÷ mean | Idle bytes/s | Idle writes/s | Idle CPU, % of a core", rows)
	return nil
}
