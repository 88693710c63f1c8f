package main

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"
)

// joining is the outcome of one join.
type joining struct {
	before, during sample
	took           float64 // seconds
	worstSecond    float64 // requests answered in it
	moved, share   float64 // bytes
}

func (l *lab) join(ctx context.Context) error {
	var joins []joining
	for range l.rounds {
		j, err := l.joinOnce(ctx)
		if err != nil {
			return err
		}
		joins = append(joins, j)
		l.clear()
	}
	of := func(f func(joining) float64) series { return seriesOf(joins, f) }
	before, during := of(func(j joining) float64 { return j.before.rate }), of(func(j joining) float64 { return j.during.rate })
	moved, share := of(func(j joining) float64 { return j.moved / mebibyte }), of(func(j joining) float64 { return j.share / mebibyte })
	l.judge("A join under load: rate", atLeast(0.5, " × that before"), during.over(before)...)
	l.judge("A join under load: data moved", atMost(1.3, " × the newcomer's share"), moved.over(share)...)
	l.section("A join under load", fmt.Sprintf("A fourth node joins a new ring of %s keys, while %d plain clients of the other three send half SET and half GET. "+
		"The join lasts until a survey finds every shard in place. The newcomer's share is the keys and values of the shards that it then holds.",
		number(float64(l.joinKeys)), usualClients))
	l.table("What | Measured", [][]any{
		{"Seconds taken", of(func(j joining) float64 { return j.took })},
		{"Requests/s before", before},
		{"Requests/s during", during},
		{"Requests/s in the worst second", of(func(j joining) float64 { return j.worstSecond })},
		{"p99 ms before", of(func(j joining) float64 { return j.before.p99 })},
		{"p99 ms during", of(func(j joining) float64 { return j.during.p99 })},
		{"Slowest request during, ms", of(func(j joining) float64 { return j.during.slowest })},
		{"MiB moved, as snapshots", moved},
		{"MiB in the newcomer's share", share},
	})
	return nil
}

func (l *lab) joinOnce(ctx context.Context) (j joining, err error) {
	c, err := l.start(ctx, chordal, l.joinKeys)
	if err != nil {
		return j, err
	}
	ld, warmUp := load{op: "both", clients: usualClients, depth: 1, route: spread}, seconds(l.seconds/10)
	if j.before, err = c.drive(ctx, ld, warmUp, func(cr *crowd) error { return sleep(cr.ctx, seconds(l.seconds)) }); err != nil {
		return j, err
	}
	movedBefore, err := l.movedBytes(ctx, c)
	if err != nil {
		return j, err
	}
	l.progress("adding a node")
	var ring survey
	j.during, err = c.drive(ctx, ld, warmUp, func(cr *crowd) (err error) {
		counting, stop := context.WithCancel(cr.ctx)
		rates, began := make(chan series), time.Now()
		go func() { rates <- cr.everySecond(counting) }()
		ring, err = l.grow(cr.ctx, c)
		j.took = time.Since(began).Seconds()
		stop()
		j.worstSecond = slices.Min(append(<-rates, math.Inf(1)))
		return err
	})
	if err != nil {
		return j, err
	}
	j.worstSecond = min(j.worstSecond, j.during.rate) // a join may not last a second
	if j.moved, err = l.movedBytes(ctx, c); err != nil {
		return j, err
	}
	j.moved -= movedBefore
	for _, m := range ring.Members {
		if m.Address == c.servers[founders].peer {
			j.share = float64(m.Replicas) / float64(ring.Shards.Total) * float64(l.joinKeys*(keySize+l.valueSize))
		}
	}
	return j, c.readBack(ctx)
}

// everySecond returns the crowd's rate in each whole second until ctx ends.
func (cr *crowd) everySecond(ctx context.Context) (rates series) {
	for {
		before, began := cr.answered.Load(), time.Now()
		if sleep(ctx, time.Second) != nil {
			return rates
		}
		rates = append(rates, float64(cr.answered.Load()-before)/time.Since(began).Seconds())
	}
}
