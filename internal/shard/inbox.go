package shard

import (
	"sync"
	"sync/atomic"

	"go.etcd.io/raft/v3"

	"github.com/chordal/chordal/internal/link"
)

// One goroutine brings every replica its ticks, and one its heartbeats and votes
// from a peer. A large value can hold a replica for a good part of a second. If
// those goroutines waited for each such replica in turn, the delays would add up
// to an election timeout in every shard of the node. So they never wait: what a
// busy replica is due goes in its inbox, and whoever takes its lock next does
// that first.

const (
	maxInbox = 256 // events; Raft makes up for any that are dropped
	// stuckTicks is how long a tick may wait before the replica counts as hung in a read.
	stuckTicks = stalledAfter / tickMillis
)

// event is a control message from a peer. Without the message it is the loss of
// the stream to that peer, and without either, a tick.
type event struct {
	from    *link.Peer
	message *message
	odd     bool
}

type inbox struct {
	filled atomic.Bool
	waited atomic.Int32 // ticks since it was last emptied

	mu     sync.Mutex
	events []event
	ticked bool
}

// put adds an event, and reports whether it is the first. Missed ticks count as
// one: a leader that got them all at once would time out followers that it had not asked.
func (in *inbox) put(e event) (first bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	tick := e.from == nil
	if tick && in.ticked || len(in.events) >= maxInbox {
		return false
	}
	in.events, in.ticked = append(in.events, e), in.ticked || tick
	return !in.filled.Swap(true)
}

func (in *inbox) take() (events []event) {
	if !in.filled.Load() {
		return nil
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	events, in.events, in.ticked = in.events, nil, false
	in.filled.Store(false)
	in.waited.Store(0)
	return events
}

// stuck is asked once a tick. It counts ticks and not time, so that a pause of
// the whole process does not look like a hang.
func (in *inbox) stuck() bool { return in.filled.Load() && in.waited.Add(1) > stuckTicks }

// offer has the replica take an event: at once if that is sure to be quick, and
// otherwise on another goroutine.
func (r *replica) offer(e event) {
	if r.mu.TryLock() {
		if !r.inbox.filled.Load() && r.quiet() {
			r.doAndUnlock(func() { r.react(e) })
			return
		}
		r.mu.Unlock()
	}
	e.odd = false // a late tick stands for those after it too, so it must not skip a heartbeat
	if r.inbox.put(e) {
		r.host.spawn(func() { r.do(func() {}) })
	}
}

// quiet reports whether there is nothing that an event could set off applying,
// sending or reading.
func (r *replica) quiet() bool {
	last := r.log.last()
	return r.machine.applied == last && len(r.reads.waiting) == 0 && (r.role != raft.StateLeader || r.matched == last)
}

func (r *replica) react(e event) {
	switch {
	case e.from == nil:
		r.tick(e.odd)
	case e.message != nil:
		r.receive(e.from, e.message)
	case e.from.ID == r.leaderNode.Load():
		r.orphan()
	}
}
