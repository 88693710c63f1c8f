package shard

import (
	"slices"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/storage"
	"github.com/chordal/chordal/internal/wire/storepb"
)

// A read is linearizable if it sees every write acknowledged before it began.
//
// Only leaders acknowledge, and only what they have applied. So an established
// leader's machine has all of its own acknowledgements and all of earlier terms.
// That leaves later terms. A later leader needs a majority to have entered its
// term, so it is enough that a majority is seen in no later term, each member at
// some moment after the read began. No clock is involved.
//
// This is Raft's ReadIndex, but for how the majority is seen: the node that
// forwards a read is often a member, and can vouch for itself in the request.

// Witness says that a replica's term was Term at a moment after a read began.
type Witness struct{ Replica, Term uint64 }

// Witness returns this node's word on a shard now, or the zero Witness.
func (h *Host) Witness(shard int) Witness {
	slot := &h.slots[shard]
	if r := slot.replica.Load(); r != nil {
		// A snapshot may have replaced r meanwhile, and its heir moved on to a later term.
		if w := (Witness{r.id, r.term.Load()}); slot.replica.Load() == r {
			return w
		}
	}
	return Witness{}
}

const (
	maxWaitingReads = 16384 // in one shard
	// turnBytes is how much waiting reads may read before the replica's lock is let go.
	turnBytes = 4 << 20
)

// reads is a leader's waiting reads, and the rounds in which it asks for witnesses.
type reads struct {
	waiting   []*read
	asked     uint64   // the latest round
	confirmed uint64   // the latest round that a majority has answered
	agreed    []uint64 // who has answered the latest round
	// quickest made up the last majority. They alone are asked, unless a round lasts past a tick.
	quickest []uint64
	spent    int  // bytes read since the lock was taken
	resuming bool // a goroutine is on its way to serve those that were left
}

type read struct {
	*Request
	done  func(Reply)
	round uint64 // one that was asked after the read arrived, or 0 if it needs none
	time  int64  // if not 0, the shard time that must be in the log first
}

func (r *replica) read(req *Request, done func(Reply)) {
	if len(r.reads.waiting) >= maxWaitingReads {
		r.answer(Reply{Status: Busy}, done)
		return
	}
	rd := &read{Request: req, done: done}
	if !r.machine.group.Quorum(func(m *storepb.Member) bool {
		return m.Replica == r.id || req.Witness == Witness{m.Replica, r.hard.Term}
	}) || !r.established() {
		rd.round = r.reads.asked + 1
	}
	if !r.serveRead(rd) {
		r.reads.waiting = append(r.reads.waiting, rd)
		r.askIfIdle()
	}
}

// askIfIdle starts the next round if reads want it. One round runs at a time,
// so the reads that arrive during it share the next.
func (r *replica) askIfIdle() {
	rs := &r.reads
	for rs.asked == rs.confirmed && r.established() && slices.ContainsFunc(rs.waiting, func(rd *read) bool { return rd.round > rs.asked }) {
		rs.asked++
		rs.agreed = rs.agreed[:0]
		r.ask()
		r.tally()
	}
}

func (r *replica) ask() {
	for _, m := range r.machine.group.Members {
		wanted := len(r.reads.quickest) == 0 || slices.Contains(r.reads.quickest, m.Replica)
		if wanted && m.Replica != r.id && m.Role != storepb.Role_ROLE_LEARNER {
			r.post(&message{kind: kindAsk, to: m.Replica, term: r.hard.Term, index: r.reads.asked})
		}
	}
}

// retryReads runs each tick, since questions and answers get lost.
func (r *replica) retryReads() {
	if r.reads.asked > r.reads.confirmed {
		r.reads.quickest = nil
		r.ask()
		r.tally() // the voters may have changed
	}
	r.serveReads()
}

// witnessed takes a member's answer.
func (r *replica) witnessed(from, round uint64) {
	rs := &r.reads
	if round == rs.asked && round > rs.confirmed && !slices.Contains(rs.agreed, from) {
		rs.agreed = append(rs.agreed, from)
		r.tally()
		r.askIfIdle()
	}
}

func (r *replica) tally() {
	rs := &r.reads
	if r.machine.group.Quorum(func(m *storepb.Member) bool { return m.Replica == r.id || slices.Contains(rs.agreed, m.Replica) }) {
		rs.confirmed = rs.asked
		rs.quickest = append(rs.quickest[:0], rs.agreed...)
		rs.waiting = slices.DeleteFunc(rs.waiting, r.serveInTurn)
	}
}

func (r *replica) serveReads() {
	if len(r.reads.waiting) > 0 {
		r.reads.waiting = slices.DeleteFunc(r.reads.waiting, r.serveInTurn)
		r.askIfIdle()
	}
}

func (r *replica) serveInTurn(rd *read) bool { return r.reads.spent < turnBytes && r.serveRead(rd) }

// endTurn leaves to a later holder of the lock the reads that this one had no
// room for, so that heartbeats go out between large values.
func (r *replica) endTurn() {
	if r.reads.spent >= turnBytes && len(r.reads.waiting) > 0 && !r.reads.resuming {
		r.reads.resuming = r.host.spawn(func() {
			r.do(func() {
				r.reads.resuming = false
				r.serveReads()
			})
		})
	}
	r.reads.spent = 0
}

// serveRead answers a read if it can be answered now, and reports whether it was.
//
// A key that has expired by the leader's clock but not by the log's is not
// reported gone until the log says so: the next leader's clock may be slower.
func (r *replica) serveRead(rd *read) bool {
	m := r.machine
	if rd.round > r.reads.confirmed || !r.established() {
		return false
	}
	if len(rd.Ops) == 0 {
		r.answer(Reply{}, rd.done)
		return true
	}
	view := &present{machine: m, now: m.time}
	if rd.time == 0 {
		view.now = max(m.time, r.now())
		if rd.Scan && view.now > m.time && m.nextExpiry() <= view.now {
			rd.time = view.now
		}
	}
	if rd.time > m.time {
		r.advanceTime(rd.time)
		return false
	}
	if rd.Scan {
		if r.host.scans.Add(1) > maxScans {
			r.host.scans.Add(-1)
			r.answer(Reply{Status: Busy}, rd.done)
		} else if !r.host.spawn(func() { r.scan(rd, view.now) }) {
			r.answer(Reply{Status: NotLeader}, rd.done)
		}
		return true
	}
	reply := execute(view, rd.Ops)
	r.reads.spent += view.bytes
	if view.early {
		rd.time = view.now
		r.advanceTime(rd.time)
		return false
	}
	r.answer(reply, rd.done)
	return true
}

func execute(state kv.State, encoded []byte) Reply {
	ops, err := kv.ParseOps(encoded)
	if err != nil {
		return Reply{Status: Malformed}
	}
	return Reply{Results: kv.Execute(state, ops)}
}

// present is a machine as it will be at a time that its log has yet to reach.
type present struct {
	*machine
	now   int64
	early bool // a key was read that expires between the two times
	bytes int  // of the values read
}

func (p *present) Now() int64 { return p.now }

func (p *present) Get(key []byte) (kv.Record, bool) {
	record, ok := p.machine.Get(key)
	p.bytes += len(record.Value)
	p.early = p.early || ok && storage.Expired(record, p.now)
	return record, ok
}
