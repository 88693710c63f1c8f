package shard

import (
	"runtime"
	"sync"
	"testing"
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/link"
)

// whileBusy runs f while the first replica's lock is held, as by a large value.
func (p *puppet) whileBusy(f func()) {
	done := make(chan struct{})
	p.replica().do(func() {
		go func() {
			defer close(done)
			f()
		}()
		select {
		case <-done:
		case <-time.After(time.Minute):
			p.t.Error("a tick or a control message waited for a busy replica")
		}
	})
	<-done
	p.settle()
}

func (p *puppet) ticks(n int) {
	for range n {
		p.tick(false)
	}
}

func TestABusyReplicaHoldsUpNoOtherShard(t *testing.T) {
	p := newPuppetOf(t, keyspace.Layout{Bits: 1})
	p.whileBusy(func() {
		p.ticks(1)
		for shard := range uint64(2) {
			p.Receive(p.Network.Peer(2), (&message{kind: raftpb.MsgHeartbeat, shard: shard, from: 2, to: 1, term: 5}).append(nil))
		}
		if busy, other := p.Leader(0), p.Leader(1); busy != 0 || other != 2 {
			t.Errorf("the busy shard follows %d and the other %d, want 0 and 2", busy, other)
		}
	})
	if got := p.Leader(0); got != 2 {
		t.Errorf("once free, the shard follows %d, want 2", got)
	}
}

func TestALeaderIsNotDeposedByTheTicksThatItMissed(t *testing.T) {
	p := newPuppet(t)
	p.elect()
	p.whileBusy(func() { p.ticks(2 * electionTicks) })
	if p.Leads() != 1 {
		t.Fatal("it stepped down before its followers could answer")
	}
	for range 2 * electionTicks {
		p.ticks(1)
		p.settle()
	}
	if p.Leads() != 0 {
		t.Fatal("it still leads, though nobody answers")
	}
}

func TestALateTickSkipsNoHeartbeat(t *testing.T) {
	p := newPuppet(t)
	p.elect()
	for _, node := range []uint64{2, 3} {
		p.hear(node, &message{kind: raftpb.MsgAppResp, from: node, to: 1, term: 2, index: 2})
	}
	p.flushAll(func() {})
	r := p.replica()
	skipped := func() (skip bool) {
		r.do(func() { skip = r.skipBeat })
		return skip
	}
	p.whileBusy(func() { p.ticks(1) })
	p.whileBusy(func() { p.tick(true) })
	late := skipped()
	p.cancel()
	p.workers.Wait() // so that nobody has the lock
	p.tick(true)
	if timely := skipped(); late || !timely {
		t.Errorf("an idle shard skips on a late odd tick: %v, and on a timely one: %v; want false and true", late, timely)
	}
}

func TestAnElectionWaitsForTheDisk(t *testing.T) {
	p := newPuppet(t)
	r := p.replica()
	roleAfterTimeout := func() (role raft.StateType) {
		p.ticks(2 * electionTicks)
		r.do(func() { role = r.role })
		return role
	}
	r.do(func() { r.orphaned = 0 })
	resume := p.pauseDisk()
	p.Receive(p.Network.Peer(2), (&message{kind: raftpb.MsgVote, from: 2, to: 1, term: 2, index: 1, logTerm: 1}).append(nil))
	early := roleAfterTimeout()
	resume()
	if late := roleAfterTimeout(); early != raft.StateFollower || late != raft.StatePreCandidate {
		t.Errorf("a voter is %v while its vote is unsynced and %v after, want a follower and then a candidate", early, late)
	}
}

// Refusals queue for the disk too. A rival that cannot win must not keep this replica from standing.
func TestARivalsPreVotesDoNotStopTheClock(t *testing.T) {
	p := newPuppet(t)
	r := p.replica()
	resume := p.pauseDisk()
	defer resume()
	r.do(func() {
		r.orphaned = 0
		r.enqueue(job{replica: r})
	})
	p.Receive(p.Network.Peer(2), (&message{kind: raftpb.MsgPreVote, from: 2, to: 1, term: 2}).append(nil))
	for range 2 * electionTicks {
		p.ticks(1)
		p.settle()
	}
	r.do(func() {
		if r.role != raft.StatePreCandidate {
			t.Errorf("after a timeout it is %v", r.role)
		}
	})
}

func TestALossComesBeforeTheVotesThatFollowIt(t *testing.T) {
	for lost, want := range map[uint64]uint64{2: 3, 3: 2} {
		p := newPuppet(t)
		p.from2(&message{kind: raftpb.MsgHeartbeat, term: 2})
		p.whileBusy(func() {
			p.Lost(link.Loss{To: p.Network.Peer(lost), Lane: &p.Network.Peer(lost).Control})
			p.Receive(p.Network.Peer(3), (&message{kind: raftpb.MsgVote, from: 3, to: 1, term: 3, index: 1, logTerm: 1}).append(nil))
		})
		if got := p.replica().term.Load(); got != want {
			t.Errorf("with node 2 leading and node %d lost, the term is %d, want %d", lost, got, want)
		}
	}
}

func TestAPanicInTheInboxFailsOnlyTheDatabase(t *testing.T) {
	p := newPuppet(t)
	p.from2(&message{kind: raftpb.MsgApp, term: 2, index: 1, logTerm: 1, entries: []*raftpb.Entry{newEntry(2, 2, raftpb.EntryNormal, []byte{0xff})}})
	r := p.replica()
	r.inbox.put(event{from: p.Network.Peer(2), message: &message{kind: raftpb.MsgHeartbeat, from: 2, to: 1, term: 2, commit: 2}})
	if open := r.do(func() { t.Error("it ran in a broken replica") }); open || p.DB.Err() == nil {
		t.Errorf("open: %v; the database's error: %v", open, p.DB.Err())
	}
}

// That is how Pebble reports some errors.
func TestAGoroutineThatEndsLetsGoOfTheLock(t *testing.T) {
	r := newPuppet(t).replica()
	var ended sync.WaitGroup
	ended.Go(func() { r.do(runtime.Goexit) })
	ended.Wait()
	if !r.mu.TryLock() {
		t.Error("the replica is still locked")
	}
	r.mu.Unlock()
}

func TestAnInboxIsBounded(t *testing.T) {
	p := newPuppet(t)
	p.whileBusy(func() {
		for term := range uint64(2 * maxInbox) {
			p.Receive(p.Network.Peer(2), (&message{kind: raftpb.MsgHeartbeat, from: 2, to: 1, term: term + 1}).append(nil))
		}
	})
	if got := p.replica().term.Load(); got != maxInbox {
		t.Errorf("it took heartbeats up to term %d, want the first %d", got, maxInbox)
	}
}

func TestAHungReadMakesTheNodeStepAside(t *testing.T) {
	p := newPuppet(t)
	p.whileBusy(func() {
		if p.ticks(stuckTicks); p.Stalled() {
			t.Error("it stepped aside early")
		}
		if p.ticks(2); !p.Stalled() || p.read(Witness{})() {
			t.Error("it did not step aside")
		}
	})
	if p.ticks(1); p.Stalled() {
		t.Error("it did not come back")
	}
}
