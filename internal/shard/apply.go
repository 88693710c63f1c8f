package shard

import (
	"fmt"
	"slices"

	"go.etcd.io/raft/v3/raftpb"
)

// An entry of a few bytes can rewrite or return megabytes, so the size of a log
// says nothing of what applying it will cost. With this much applied and not
// flushed in the node, a replica goes on only after its own flush.
const maxAppliedBytes = 2 * maxUnflushedBytes

// committed is the entries that Raft has handed over, and that have yet to be applied.
type committed struct {
	entries []*raftpb.Entry
	receipt *raftpb.Message // tells Raft of the entries put in it
}

func (c *committed) add(m *raftpb.Message) {
	if c.receipt = m.Responses[0]; len(c.entries) == 0 {
		c.entries = m.Entries
	} else {
		c.entries = slices.Concat(c.entries, m.Entries)
	}
}

func (r *replica) mayApply() bool {
	return len(r.committed.entries) > 0 && (r.machine.bytes == 0 || r.host.unflushed.Load() < maxAppliedBytes)
}

// apply applies what it may. Raft hears of exactly that, so the log is never
// truncated past what it takes to be applied.
func (r *replica) apply() {
	c := &r.committed
	handed := c.entries
	for ; r.mayApply(); c.entries = c.entries[1:] {
		e, before := c.entries[0], r.machine.bytes
		var err error
		if e.GetType() == raftpb.EntryNormal {
			err = r.applyCommand(e)
		} else {
			err = r.applyChange(e)
		}
		if err != nil {
			panic(fmt.Errorf("cannot apply entry %d, which a later release may have written: %w", e.GetIndex(), err))
		}
		if r.host.unflushed.Add(r.machine.bytes-before) > flushBytes {
			signal(r.host.flushSoon)
		}
	}
	c.receipt.Entries = handed[:len(handed)-len(c.entries)]
	_ = r.raft.Step(c.receipt) // a local message cannot be refused
	if len(c.entries) == 0 {
		*c = committed{}
	}
	r.clock.reach(r.machine.time, r.host.Network.Uptime())
	r.serveReads()
}

func (r *replica) applyCommand(e *raftpb.Entry) error {
	c, err := parseCommand(e.Data)
	if err != nil {
		return err
	}
	r.machine.advance(e.GetIndex(), e.GetTerm(), c.stamp)
	if c.ops == nil {
		return nil
	}
	reply, err := r.machine.execute(&c)
	name := proposal{c.id, c.deadline}
	if waiters := r.writes[name]; len(waiters) > 0 && err == nil {
		r.answer(reply, waiters...)
		delete(r.writes, name)
	}
	return err
}
