package shard

import (
	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"go.etcd.io/raft/v3/tracker"
)

// How much log a leader keeps for a member that is behind, before it leaves
// that member to a snapshot.
const (
	activeLogBytes = 256 << 20 // for one that is taking entries or a snapshot
	silentLogBytes = 1 << 30   // for the others, shared among all shards
	maxSilentBytes = 16 << 20
	minSilentBytes = 1 << 20
)

// leadership is what a replica keeps only while it leads.
type leadership struct {
	writes    map[proposal][]func(Reply)
	reads     reads
	stamped   int64  // the latest stamp proposed
	changing  uint64 // the index of the latest configuration change proposed
	snapshots map[uint64]*outgoing
	ticked    uint64 // the last index at the previous tick
	matched   uint64 // how far every member had the log, at the latest tick
	skipBeat  bool
}

func (r *replica) setRole(role raft.StateType, leader uint64) {
	was, is := r.role == raft.StateLeader, role == raft.StateLeader
	r.role, r.leader = role, leader
	switch p := r.peers[leader]; {
	case is:
		r.leaderNode.Store(r.host.self)
	case p != nil:
		r.leaderNode.Store(p.ID)
	default:
		r.leaderNode.Store(0)
	}
	if was == is {
		return
	}
	if is {
		r.leadership = leadership{
			writes:    map[proposal][]func(Reply){},
			snapshots: map[uint64]*outgoing{},
		}
		r.followWallClocks()
		r.host.leads.Add(1)
		r.host.Metrics.Elections.Inc()
	} else {
		r.dropRequests()
		for _, s := range r.snapshots {
			s.cancel()
		}
		r.leadership = leadership{}
		r.host.leads.Add(-1)
	}
	r.host.Logger.Debug("leadership changed", "shard", r.shard, "leads", is, "term", r.hard.Term)
	signal(r.host.changed)
}

// dropRequests sends every waiting request back to be tried elsewhere. So only
// a leader acknowledges anything, which reads rely on.
func (r *replica) dropRequests() {
	for name, waiters := range r.writes {
		r.answer(Reply{Status: Interrupted}, waiters...)
		delete(r.writes, name)
	}
	for _, rd := range r.reads.waiting {
		r.answer(Reply{Status: NotLeader}, rd.done)
	}
	r.reads.waiting = nil
}

// established reports whether the replica leads and has applied an entry of its
// own term, and with it everything that any earlier leader acknowledged.
func (r *replica) established() bool {
	return r.role == raft.StateLeader && r.machine.appliedTerm == r.hard.Term
}

func (r *replica) tickLeader(odd bool) {
	// All idle shards skip the same heartbeats, which halves an idle node's wake-ups.
	r.skipBeat = odd && r.ticked == r.log.last() && r.ticked == r.machine.flushed && !r.machine.group.Joint()
	r.ticked = r.log.last()
	r.followWallClocks()
	r.floor, r.matched = r.logFloor()
	r.retryReads()
	if next := r.machine.nextExpiry(); next <= r.now() {
		r.advanceTime(next)
	}
	if r.machine.group.Joint() {
		r.finishSwap()
	}
}

// advanceTime sees to it that an entry stamped t or later is on its way.
func (r *replica) advanceTime(t int64) {
	if max(r.stamped, r.machine.time) < t {
		_ = r.propose(&command{}) // if dropped, the next tick tries again
	}
}

func (r *replica) propose(c *command) error {
	c.stamp = r.now()
	err := r.raft.Propose(c.encode())
	if err == nil {
		r.stamped = c.stamp
	}
	return err
}

// logFloor returns the index up to which no member should need the log, and
// that up to which all have it.
func (r *replica) logFloor() (floor, matched uint64) {
	silent := min(max(silentLogBytes/int64(len(r.host.slots)), minSilentBytes), maxSilentBytes)
	floor, matched = r.machine.applied, r.log.last()
	r.raft.WithProgress(func(id uint64, _ raft.ProgressType, p tracker.Progress) {
		if id == r.id {
			return
		}
		needs, limit := p.Match, silent
		if s := r.snapshots[id]; s != nil && s.index > needs && s.holdsLog(r.host.Network.Uptime()) {
			needs, limit = s.index, activeLogBytes
		} else if p.Match >= r.log.truncated && r.peers[id].Live() {
			limit = activeLogBytes
		}
		floor, matched = min(floor, max(needs, r.log.keeping(limit))), min(matched, p.Match)
	})
	return floor, matched
}

// redundant reports whether a message is a heartbeat to be skipped, or only tells
// a member of a new commit index. The next append or heartbeat says so too, followers serve no reads,
// and leaving these out halves the messages per write.
//
// Raft also probes with empty appends. One left out is sent again when the
// member next answers a heartbeat, which is not in answer to an acknowledgement.
func (r *replica) redundant(m *raftpb.Message) bool {
	if m.GetType() == raftpb.MsgHeartbeat {
		return r.skipBeat
	}
	// That a configuration change is committed is news that cannot wait.
	return r.acknowledged && m.GetType() == raftpb.MsgApp && len(m.Entries) == 0 && m.GetIndex() > r.changing
}

// progress returns what Raft knows of the other members' logs.
func (r *replica) progress() map[uint64]tracker.Progress {
	all := map[uint64]tracker.Progress{}
	r.raft.WithProgress(func(id uint64, _ raft.ProgressType, p tracker.Progress) { all[id] = p })
	delete(all, r.id)
	return all
}

// caughtUpBytes is how far behind a member may be, and still count as caught up.
const caughtUpBytes = 1 << 20

func (r *replica) caughtUp(id uint64, p tracker.Progress) bool {
	behind := min(r.log.keeping(caughtUpBytes), r.hard.Commit)
	return p.State == tracker.StateReplicate && p.Match >= behind && r.peers[id].Live()
}

// handOver starts to transfer the leadership to the least busy voter that can
// take it, and reports whether there is one.
func (r *replica) handOver() bool {
	if r.role != raft.StateLeader {
		return false
	}
	var best uint64
	for id, p := range r.progress() {
		mood := r.peers[id].Mood()
		if !r.machine.group.Member(id).Stays() || mood.GetResting() || !r.caughtUp(id, p) {
			continue
		}
		if best == 0 || mood.GetLeads() < r.peers[best].Mood().GetLeads() {
			best = id
		}
	}
	if best != 0 && r.raft.BasicStatus().LeadTransferee == raft.None {
		r.raft.TransferLeader(best)
	}
	return best != 0
}
