package faults

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/node/nodetest"
)

const (
	hotKeys   = 32
	coldKeys  = 128 // seldom written, so they must outlast snapshots and restarts
	leaseKeys = 4
	// Each machine's client calls a few times at this interval, answered or not. One
	// that waited would fall silent just when a fault makes things interesting.
	callEvery = 50 * time.Millisecond

	ballastPrefix = "ballast"
	ballastBytes  = 1 << 20
)

// clients makes requests through every machine, and keeps the history.
type clients struct {
	t      testing.TB
	began  time.Time
	tamper func(kv.Backend) kv.Backend
	calls  sync.WaitGroup

	mu      sync.Mutex
	serial  int64
	latest  map[string]int64 // by key, a value lately seen, for swaps to expect
	history []*operation
}

// serve is one machine's client. It has at most one read and one write of a key
// under way, since the search is exponential in the operations that overlap.
func (c *clients) serve(ctx context.Context, m *nodetest.Machine, rng *rand.Rand) {
	type line struct {
		key  string
		read bool
	}
	var waiting sync.Map
	interval := callEvery
	if testing.Short() {
		interval *= 4 // short runs are for the race detector, under which two cores cannot keep up
	}
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		for range 1 + rng.IntN(3) {
			key, v := choose(rng)
			if !m.Running() {
				continue
			}
			if _, busy := waiting.LoadOrStore(line{key, v == get}, nil); !busy {
				c.calls.Go(func() {
					_ = c.do(m, key, v) // it is in the history
					waiting.Delete(line{key, v == get})
				})
			}
		}
	}
}

func choose(rng *rand.Rand) (key string, v verb) {
	mix := [...]verb{get, get, get, get, get, set, exchange, remove, increment, increment, swap, swap}
	v = mix[rng.IntN(len(mix))]
	switch p := rng.IntN(100); {
	case p < 75:
		return fmt.Sprint("hot", rng.IntN(hotKeys)), v
	case p < 90:
		return fmt.Sprint("cold", rng.IntN(coldKeys)), v
	case v == set:
		return fmt.Sprint("lease", rng.IntN(leaseKeys)), lease
	}
	return fmt.Sprint("lease", rng.IntN(leaseKeys)), get
}

// do makes one request and records it.
func (c *clients) do(m *nodetest.Machine, key string, v verb) error {
	o := &operation{key: key, verb: v}
	c.mu.Lock()
	c.serial++
	if v != get && v != remove && v != increment {
		o.value, o.expect = c.serial*stride, c.latest[key]
	}
	c.mu.Unlock()

	op := o.request()
	o.through, o.call = m.Address(), time.Since(c.began)
	result, err := kv.Client{Backend: c.tamper(m)}.Do(context.Background(), op)
	o.done = time.Since(c.began)
	switch {
	case errors.Is(err, kv.ErrUnknown) && v != get:
		o.outcome = unknown
	case errors.Is(err, kv.ErrUnknown), errors.Is(err, kv.ErrUnavailable):
		o.outcome = refused
	case err != nil && (v != swap || !errors.Is(err, kv.Unmet)):
		c.t.Errorf("%s on %s through %s: %v", v, key, o.through, err)
		o.outcome = refused
	case v == increment:
		o.saw = result.N - 1
	default:
		o.saw, o.unmet, err = decode(key, result.Value), err != nil, nil
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.history = append(c.history, o)
	latest := register{value: c.latest[key]}
	if o.outcome == answered {
		latest, _ = register{value: o.saw}.step(o)
	}
	c.latest[key] = latest.value
	return err
}

func (o *operation) request() kv.Op {
	op := kv.Op{Code: kv.Set, Key: []byte(o.key), Value: encode(o.key, o.value)}
	switch o.verb {
	case get:
		op.Code = kv.Get
	case exchange:
		op.Flags = kv.Return
	case remove:
		op.Code, op.Flags = kv.Delete, kv.Return
	case increment:
		op.Code, op.N = kv.Increment, 1
	case swap:
		if op.Flags, op.Expect = kv.Return|kv.IfEqual, encode(o.key, o.expect); o.expect == 0 {
			op.Flags = kv.Return | kv.IfAbsent
		}
	case lease:
		op.Flags, op.Time = kv.After, 100+o.value/stride%1000
	default:
	}
	return op
}

// encode writes a value in decimal. Ballast repeats it, to fill logs.
func encode(key string, value int64) []byte {
	if value == 0 {
		return nil
	}
	b := strconv.AppendInt(nil, value, 10)
	if strings.HasPrefix(key, ballastPrefix) {
		return bytes.Repeat(append(b, ' '), ballastBytes/(len(b)+1))
	}
	return b
}

// decode returns -1, which no model explains, for bytes that nobody wrote.
func decode(key string, b []byte) int64 {
	number, _, _ := bytes.Cut(b, []byte(" "))
	value, _ := strconv.ParseInt(string(number), 10, 64)
	if !bytes.Equal(b, encode(key, value)) {
		return -1
	}
	return value
}

// readAll reads every key that was ever asked about, through each machine in turn.
func (c *clients) readAll(machines []*nodetest.Machine) {
	for i, key := range slices.Sorted(maps.Keys(c.latest)) {
		nodetest.Await(c.t, "the last read of "+key, func() error { return c.do(machines[i%len(machines)], key, get) })
	}
}
