// Package nodetest runs real nodes inside a test, on loopback, with a network
// that can be cut, disks that can lose power and clocks that can be wrong.
package nodetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"testing"
	"time"

	"github.com/chordal/chordal/internal/node"
	"github.com/chordal/chordal/internal/report"
)

// Patience is how long a test waits for a condition before it fails.
const Patience = 90 * time.Second

// Ring is a test's machines.
type Ring struct {
	Machines []*Machine
	// Config is what each start begins from.
	Config node.Config

	t       testing.TB
	network *network
	log     slog.Handler
	logged  *lockedBuffer
}

// New returns a ring with no machines yet. The nodes' log is shown if the test fails.
func New(t testing.TB, cfg node.Config) *Ring {
	log := new(lockedBuffer)
	r := &Ring{
		Config: cfg, t: t, logged: log,
		network: &network{cut: map[[2]string]bool{}, frozen: map[string]bool{}, changed: make(chan struct{})},
		log:     slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug}),
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the nodes' log ends:\n%s", log.tail(24<<10))
		}
		r.PowerOff(r.Machines...)
	})
	return r
}

// Found starts a ring of founders, and waits until it is healthy.
func Found(t testing.TB, founders int, cfg node.Config) *Ring {
	t.Helper()
	r := New(t, cfg)
	for _, m := range r.AddBase(founders) {
		m.Start()
	}
	r.AwaitHealthy()
	return r
}

// Logger writes among the nodes' own lines.
func (r *Ring) Logger() *slog.Logger { return slog.New(r.log) }

// Log returns all that has been logged.
func (r *Ring) Log() string { return r.logged.tail(math.MaxInt) }

func (r *Ring) newPort() *port {
	p, err := newPort()
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { _ = p.Close() })
	r.network.ports.Store(p.Addr().String(), true)
	return p
}

// Add adds a machine, and starts nothing on it.
func (r *Ring) Add() *Machine {
	m := &Machine{ring: r}
	m.Move()
	m.Wipe()
	r.Machines = append(r.Machines, m)
	return m
}

// AddBase adds machines that will found a ring together when they start.
func (r *Ring) AddBase(founders int) (base []*Machine) {
	for range founders {
		base = append(base, r.Add())
	}
	for _, m := range base {
		m.Base = Addresses(base)
	}
	return base
}

// Join starts a node on a new machine, joining through the running ones.
func (r *Ring) Join() *Machine {
	r.t.Helper()
	through := Addresses(r.Running())
	m := r.Add()
	m.Join = through
	m.Start()
	return m
}

// Running returns the machines whose nodes are running.
func (r *Ring) Running() (running []*Machine) {
	for _, m := range r.Machines {
		if m.Running() {
			running = append(running, m)
		}
	}
	return running
}

// Addresses returns the machines' addresses.
func Addresses(machines []*Machine) (addresses []string) {
	for _, m := range machines {
		addresses = append(addresses, m.Address())
	}
	return addresses
}

// Cut stops all bytes from one machine to another.
func (r *Ring) Cut(from, to *Machine) {
	r.network.update(func() { r.network.cut[[2]string{from.Address(), to.Address()}] = true })
}

// Mend undoes Cut.
func (r *Ring) Mend(from, to *Machine) {
	r.network.update(func() { delete(r.network.cut, [2]string{from.Address(), to.Address()}) })
}

// Partition cuts every link between some machines and the rest, both ways.
func (r *Ring) Partition(side ...*Machine) {
	inside := map[*Machine]bool{}
	for _, m := range side {
		inside[m] = true
	}
	for _, a := range r.Machines {
		for _, b := range r.Machines {
			if inside[a] != inside[b] {
				r.Cut(a, b)
			}
		}
	}
}

// Heal mends every link.
func (r *Ring) Heal() { r.network.update(func() { clear(r.network.cut) }) }

// Await waits until check returns nil, and otherwise fails the test with its last error.
func Await(t testing.TB, what string, check func() error) {
	t.Helper()
	for deadline, pause := time.Now().Add(Patience), 10*time.Millisecond; ; pause = min(2*pause, 250*time.Millisecond) {
		err := check()
		if err == nil {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s: %v", what, err)
		}
		time.Sleep(pause)
	}
}

// AwaitSurvey waits for a survey that finds every running node and passes a check.
func (r *Ring) AwaitSurvey(what string, ok func(report.Ring) bool) (ring report.Ring) {
	r.t.Helper()
	Await(r.t, what, func() (err error) {
		running := r.Running()
		if len(running) == 0 {
			return errors.New("no node is running")
		}
		if ring, err = running[0].Node().Survey(context.Background()); err == nil && (len(ring.Members) != len(running) || !ok(ring)) {
			err = fmt.Errorf("%d of %d members, shards %+v, %s: %s", len(ring.Members), len(running), ring.Shards, ring.Verdict, ring.Reason)
		}
		return err
	})
	return ring
}

// AwaitHealthy waits until the running nodes make an ideal ring, with every shard whole and in place.
func (r *Ring) AwaitHealthy() report.Ring {
	r.t.Helper()
	return r.AwaitSurvey("a healthy ring", func(ring report.Ring) bool {
		s := ring.Shards
		return ring.Ideal && s.Available == s.Total && s.UnderReplicated == 0 && s.Misplaced == 0
	})
}

type lockedBuffer struct {
	mu sync.Mutex
	b  bytes.Buffer
}

func (l *lockedBuffer) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.b.Write(p)
}

func (l *lockedBuffer) tail(n int) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return string(l.b.Bytes()[max(0, l.b.Len()-n):])
}
