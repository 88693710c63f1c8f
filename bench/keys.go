package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"time"
)

func (l *lab) manyKeys(ctx context.Context) error { return l.growKeys(ctx, l.sizes) }

func (l *lab) tenMillionKeys(ctx context.Context) error {
	return l.growKeys(ctx, []int{1_000_000, 10_000_000})
}

// growKeys grows one ring through the sizes, and races it with one that stays small.
func (l *lab) growKeys(ctx context.Context, sizes []int) error {
	small, err := l.start(ctx, chordal, l.keys)
	if err != nil {
		return err
	}
	large, err := l.start(ctx, chordal, 0)
	if err != nil {
		return err
	}
	var races []*race
	var rows [][]any
	for _, keys := range sizes {
		name, usual := number(float64(keys))+" keys", number(float64(l.keys))+" keys"
		if err := l.fill(ctx, large, keys); err != nil {
			return err
		}
		for _, op := range l.ops {
			r, ld := &race{title: title(op, usualClients, "plain")}, load{op: op, clients: usualClients, depth: 1, route: spread}
			many, few := r.enter(name, large, ld), r.enter(usual, small, ld)
			if err := l.race(ctx, r); err != nil {
				return err
			}
			races = append(races, r)
			l.judge(name+": "+strings.ToUpper(op)+" rate", atLeast(0.7, " × that with "+usual), many.rate().over(few.rate())...)
		}
		var peaks series
		for _, s := range large.servers {
			u, err := s.usage()
			if err != nil {
				return err
			}
			peaks = append(peaks, u.peak/mebibyte)
		}
		l.judge(name+": peak memory, worst node", under(512, " MiB"), slices.Max(peaks))

		var killed, stopped, all series
		for round := range l.rounds {
			l.progress("%s, restarts, round %d", name, round+1)
			one := large.servers[round%founders:][:1]
			for _, way := range []struct {
				times   *series
				signal  syscall.Signal
				servers []*server
			}{{&killed, syscall.SIGKILL, one}, {&stopped, syscall.SIGTERM, one}, {&all, syscall.SIGKILL, large.servers}} {
				took, err := l.restart(ctx, large, way.signal, way.servers)
				if err != nil {
					return fmt.Errorf("restarting with %s: %w", name, err)
				}
				*way.times = append(*way.times, took.Seconds())
			}
		}
		l.judge(name+": ready after a restart, slowest", atMost(3, " s"), slices.Max(slices.Concat(killed, stopped)))
		rows = append(rows, []any{float64(keys), peaks, stopped, killed, all})
	}
	l.section("Many keys", "A large Chordal ring takes turns with a small one. Peak memory includes loading, and its spread is over nodes. "+
		"A restart runs from the start of the process until `/readyz` passes; the target is for one node.")
	l.results(races)
	l.table("Keys | Peak resident MiB | Ready after SIGTERM, s | After SIGKILL, s | After SIGKILL of all, s", rows)
	return nil
}

// restart returns how long servers take to be ready again, and checks that the data is still there.
func (l *lab) restart(ctx context.Context, c *cluster, signal syscall.Signal, servers []*server) (time.Duration, error) {
	for _, s := range servers {
		s.stop(signal)
	}
	began := time.Now()
	for _, s := range servers {
		if err := s.start(); err != nil {
			return 0, err
		}
	}
	if err := l.awaitReady(ctx, servers...); err != nil {
		return 0, err
	}
	took := time.Since(began)
	if _, err := l.awaitRing(ctx, c); err != nil {
		return 0, err
	}
	return took, c.readBack(ctx)
}
