package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// load is a closed loop: each client sends a batch, and waits for its replies.
type load struct {
	op      string // set, get, or anything else for half of each
	clients int
	depth   int // requests in a batch
	route   route
}

// crowd is a set of connected clients. Its context ends with the first failure.
type crowd struct {
	ctx      context.Context
	end      context.CancelCauseFunc
	clients  []client
	answered atomic.Int64
	running  sync.WaitGroup
}

func (c *cluster) crowd(ctx context.Context, n int, r route) (_ *crowd, err error) {
	cr := new(crowd)
	cr.ctx, cr.end = context.WithCancelCause(ctx)
	if cr.clients, err = c.connect(cr.ctx, n, r); err != nil {
		cr.end(err)
		return nil, err
	}
	go func() { // one watchdog costs less than a deadline on every request
		for last := int64(0); sleep(cr.ctx, patience) == nil; last = cr.answered.Load() {
			if cr.answered.Load() == last {
				cr.end(fmt.Errorf("no reply for %v", patience))
			}
		}
	}()
	return cr, nil
}

// start runs work for each client.
func (cr *crowd) start(work func(i int) error) {
	for i := range cr.clients {
		cr.running.Go(func() {
			if err := work(i); err != nil {
				cr.end(err)
			}
		})
	}
}

func (cr *crowd) do(i int, batch []request) error {
	err := cr.clients[i].do(batch)
	cr.answered.Add(int64(len(batch)))
	return err
}

func (cr *crowd) wait() error {
	cr.running.Wait()
	return context.Cause(cr.ctx)
}

// sweep writes or reads every step-th key from first on, in pipelines.
func (c *cluster) sweep(ctx context.Context, first, step int, write bool) error {
	const clients, depth = 24, 128 // etcd allows 128 requests in a transaction
	cr, err := c.crowd(ctx, clients, spread)
	if err != nil {
		return err
	}
	defer cr.end(nil)
	cr.start(func(i int) (err error) {
		var batch []request
		for key := first + i*step; key < len(c.versions) && err == nil; {
			for batch = batch[:0]; len(batch) < depth && key < len(c.versions); key += clients * step {
				batch = append(batch, c.request(key, write))
			}
			err = cr.do(i, batch)
		}
		return err
	})
	return cr.wait()
}

// fill adds keys until the cluster has so many.
func (l *lab) fill(ctx context.Context, c *cluster, keys int) error {
	had := len(c.versions)
	if keys <= had {
		return nil
	}
	l.progress("loading %s keys into %s", number(float64(keys-had)), c.system)
	c.versions = append(c.versions, make([]uint32, keys-had)...)
	if err := c.sweep(ctx, had, 1, true); err != nil {
		return fmt.Errorf("loading %s: %w", c.system, err)
	}
	_, err := c.settle(ctx)
	return err
}

// readBack checks a sample of the keys, so that OK alone never passes for a write.
func (c *cluster) readBack(ctx context.Context) error {
	if err := c.sweep(ctx, 0, max(1, len(c.versions)/5000), false); err != nil {
		return fmt.Errorf("reading back from %s: %w", c.system, err)
	}
	return nil
}

// sample is the outcome of one turn.
type sample struct {
	rate                 float64 // requests a second
	p50, p99, slowest    float64 // milliseconds for a batch
	serverCPU, clientCPU float64 // microseconds for a request
}

// drive puts a load on a cluster, warms up, and measures for as long as during runs.
func (c *cluster) drive(ctx context.Context, ld load, warmUp time.Duration, during func(*crowd) error) (s sample, err error) {
	cr, err := c.crowd(ctx, ld.clients, ld.route)
	if err != nil {
		return s, err
	}
	defer cr.end(nil)
	// A first read finishes any lazy connecting before the clocks start.
	cr.start(func(i int) error { return cr.do(i, []request{c.request(i, false)}) })
	if err := cr.wait(); err != nil {
		return s, err
	}
	serverBefore, err := c.cpuTime()
	if err != nil {
		return s, err
	}
	clientBefore, err := cpuTime(os.Getpid())
	if err != nil {
		return s, err
	}

	var measuring, stopped atomic.Bool
	latencies := make([][]float64, ld.clients)
	cr.start(func(i int) error {
		batch, owned := make([]request, ld.depth), (len(c.versions)-i+ld.clients-1)/ld.clients
		for !stopped.Load() {
			for j := range batch {
				write := ld.op == "set" || ld.op != "get" && rand.IntN(2) == 0
				batch[j] = c.request(i+rand.IntN(owned)*ld.clients, write)
			}
			began := time.Now()
			if err := cr.do(i, batch); err != nil {
				return err
			}
			if measuring.Load() { // never cleared, so a stall that outlasts the turn counts too
				latencies[i] = append(latencies[i], time.Since(began).Seconds()*1e3)
			}
		}
		return nil
	})
	if err = sleep(cr.ctx, warmUp); err == nil {
		measuring.Store(true)
		before, began := cr.answered.Load(), time.Now()
		err = during(cr)
		s.rate = float64(cr.answered.Load()-before) / time.Since(began).Seconds()
	}
	stopped.Store(true)
	if err != nil {
		cr.end(err)
	}
	if err := cr.wait(); err != nil {
		return s, err
	}

	clientAfter, err := cpuTime(os.Getpid())
	if err != nil {
		return s, err
	}
	serverAfter, err := c.settle(ctx)
	if err != nil {
		return s, err
	}
	if s.rate == 0 {
		return s, fmt.Errorf("%s answered nothing in a whole turn", c.system)
	}
	requests := float64(cr.answered.Load() - int64(ld.clients))
	s.serverCPU = (serverAfter - serverBefore).Seconds() * 1e6 / requests
	s.clientCPU = (clientAfter - clientBefore).Seconds() * 1e6 / requests
	all := series(slices.Concat(latencies...))
	s.p50, s.p99, s.slowest = all.percentile(50), all.percentile(99), all.percentile(100)
	return s, nil
}
