package shard

import (
	"time"

	"go.etcd.io/raft/v3"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/storage"
)

// Window is how far ahead, in shard time, a write's deadline is set. A shard
// remembers the reply for that long, and refuses a deadline twice as far off.
const Window = 6 * time.Second

// Request is one attempt to run operations on a shard.
type Request struct {
	Shard int
	Ops   []byte // encoded, checked, and never changed; none asks only who leads
	Write bool
	Scan  bool

	// A write keeps its id and deadline through all of its attempts.
	ID       storage.RequestID
	Deadline int64

	Witness Witness // for a read
}

// Status is what became of an attempt.
type Status uint8

// All but Done and Interrupted mean that this attempt has changed nothing, and never will.
const (
	Done        Status = iota
	Interrupted        // the write is in a log, and the leader is no longer one
	NotLeader
	Busy
	Untimely // the deadline has passed, or is too far off
	Malformed
)

// Reply answers a Request.
type Reply struct {
	Status  Status
	Results []kv.Result
	Leader  uint64 // the node that the replica takes for the leader, or 0
	Now     int64  // shard time, or 0 if the replica does not lead
}

// Serve makes an attempt on this node's replica. done is called at most once,
// and must not block. It is not called if the node fails first.
func (h *Host) Serve(req *Request, done func(Reply)) {
	r := h.slots[req.Shard].replica.Load()
	if r == nil || h.stalled.Load() || !r.do(func() { r.serve(req, done) }) {
		done(Reply{Status: NotLeader})
	}
}

// Leader returns the node that this node's replica of a shard takes for its leader, or 0.
func (h *Host) Leader(shard int) uint64 {
	if r := h.slots[shard].replica.Load(); r != nil && !h.stalled.Load() {
		return r.leaderNode.Load()
	}
	return 0
}

func (r *replica) answer(reply Reply, waiters ...func(Reply)) {
	reply.Leader = r.leaderNode.Load()
	if r.role == raft.StateLeader {
		reply.Now = r.now()
	}
	for _, to := range waiters {
		r.answers = append(r.answers, answer{to, reply})
	}
}

func (r *replica) serve(req *Request, done func(Reply)) {
	switch {
	case r.role != raft.StateLeader:
		r.answer(Reply{Status: NotLeader}, done)
	case req.Write:
		r.write(req, done)
	default:
		r.read(req, done)
	}
}

// proposal names a write's entry. An id comes again with a new deadline once the
// old one has been refused, and the old entry's fate says nothing of the new one's.
type proposal struct {
	id       storage.RequestID
	deadline int64
}

func (r *replica) write(req *Request, done func(Reply)) {
	name := proposal{req.ID, req.Deadline}
	waiters := r.writes[name]
	now := r.now()
	switch {
	case len(waiters) > 0: // in this leader's log already
	case req.Deadline < now || req.Deadline > now+2*Window.Milliseconds():
		r.answer(Reply{Status: Untimely}, done)
		return
	case r.host.disk.backlog.Load() > backlogBytes, r.propose(&command{id: req.ID, deadline: req.Deadline, ops: req.Ops}) != nil:
		r.answer(Reply{Status: Busy}, done)
		return
	}
	r.writes[name] = append(waiters, done)
}
