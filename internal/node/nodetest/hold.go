package nodetest

import (
	"context"
	"sync/atomic"
)

// gate holds whoever comes to it while it is shut.
type gate struct{ opened atomic.Pointer[chan struct{}] }

func (g *gate) shut() { g.opened.CompareAndSwap(nil, new(make(chan struct{}))) }

func (g *gate) open() {
	if c := g.opened.Swap(nil); c != nil {
		close(*c)
	}
}

// pass waits until the gate is open, or the caller's node has died.
func (g *gate) pass(life context.Context) {
	if c := g.opened.Load(); c != nil {
		select {
		case <-*c:
		case <-life.Done():
		}
	}
}

// Stall holds every write to the machine's disk until resume is called.
func (m *Machine) Stall() (resume func()) {
	m.stalled.shut()
	return m.stalled.open
}

// Freeze is as near to SIGSTOP as a goroutine can get. Until thaw is called,
// whatever touches the network, the disk or the wall clock waits, and so do the
// machine's clients. A leader's tick reads the clock, so the node wakes up still
// taking itself for the leader.
func (m *Machine) Freeze() (thaw func()) {
	n, address := m.ring.network, m.Address()
	m.frozen.shut()
	n.update(func() { n.frozen[address] = true })
	return func() {
		m.frozen.open()
		n.update(func() { delete(n.frozen, address) })
	}
}
