package shard

import (
	"cmp"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/chordal/chordal/internal/link"
)

func (r *replica) send(m *raftpb.Message) {
	out := message{
		kind: m.GetType(), to: m.GetTo(), term: m.GetTerm(), index: m.GetIndex(), logTerm: m.GetLogTerm(),
		commit: m.GetCommit(), hint: m.GetRejectHint(), reject: m.GetReject(), context: m.Context, entries: m.Entries,
	}
	switch out.kind {
	case raftpb.MsgHeartbeat:
		out.index = r.floor
	case raftpb.MsgPreVote:
		out.commit, out.hint = r.hard.Commit, r.log.at(r.hard.Commit).term
	default:
	}
	if !r.post(&out) && out.kind == raftpb.MsgApp {
		r.raft.ReportUnreachable(out.to)
	}
}

func (r *replica) post(m *message) bool {
	to := r.peers[m.to]
	if to == nil {
		return false
	}
	m.shard, m.from = uint64(r.shard), r.id
	if !m.control() {
		return to.Data.Send(m.append) != 0
	}
	if m.kind == raftpb.MsgHeartbeat {
		to.Asked()
	}
	return to.Control.Send(m.append) != 0
}

// Receive takes a message from another node's replica. Raft checks neither
// sender nor recipient, and panics on some lies, so all of that is done here.
func (h *Host) Receive(from *link.Peer, b []byte) {
	m, err := parseMessage(b)
	switch {
	case err != nil:
		h.Network.Refused("malformed")
		return
	case m.shard >= uint64(len(h.slots)):
		h.Network.Refused("wrong_shard")
		return
	case h.stalled.Load():
		return
	}
	slot := &h.slots[m.shard]
	switch r := slot.replica.Load(); {
	case r != nil && r.id == m.to && m.control():
		r.offer(event{from: from, message: m})
	case r != nil && r.id == m.to: // waiting for the replica slows the sender down
		r.do(func() { r.receive(from, m) })
	case m.to <= slot.tombstone.Load() || r != nil && m.to < r.id:
		h.Network.Refused("wrong_replica")
	case m.kind == raftpb.MsgHeartbeat || m.kind == raftpb.MsgApp:
		// A replica is born of a snapshot only, so there is never an empty one to cast a vote.
		from.Control.Send((&message{kind: kindMissing, shard: m.shard, from: m.to, to: m.from, term: m.term}).append)
	}
}

func (r *replica) receive(from *link.Peer, m *message) {
	if !r.recognize(from, m.from) {
		r.host.Network.Refused("wrong_replica")
		return
	}
	current := m.term == r.hard.Term
	leading := current && r.role == raft.StateLeader
	switch m.kind {
	case kindAsk:
		if m.term >= r.hard.Term {
			r.post(&message{kind: kindWitness, to: m.from, term: m.term, index: m.index})
		}
	case kindWitness:
		if leading {
			r.witnessed(m.from, m.index)
		}
	case kindMissing:
		if leading && r.machine.group.Member(m.from) != nil {
			r.sendSnapshot(m.from)
		}
	case raftpb.MsgVoteResp:
		// Raft would lead on the others' votes alone, with its own term still on the
		// way to the disk. After a power cut it could win that term a second time.
		r.persist(nil, false, []*raftpb.Message{m.toRaft()})
	default:
		if r.impossible(m) {
			r.host.Network.Refused("beyond_log")
			return
		}
		if m.kind == raftpb.MsgHeartbeat && m.term >= r.hard.Term {
			r.floor = m.index
		}
		if m.kind == raftpb.MsgPreVote {
			r.learnCommit(m)
		}
		if m.kind == raftpb.MsgHeartbeatResp && leading && from.Data.Full() {
			m = signOfLife(m)
		}
		r.acknowledged = leading && m.kind == raftpb.MsgAppResp && !m.reject && r.established()
		_ = r.raft.Step(m.toRaft()) // refuses answers from outside the group
	}
}

// signOfLife stands in for the answer to a heartbeat while nothing more can be
// sent to its sender. At each answer, Raft would read megabytes of log for the
// lane to refuse. A refusal of index 0 is stale, and tells it only that the member is alive.
func signOfLife(m *message) *message {
	return &message{kind: raftpb.MsgAppResp, from: m.from, to: m.to, term: m.term, reject: true}
}

// learnCommit takes a candidate's word on how far the log is committed. Raft
// hears that only from leaders. But if one dies in mid-move, the survivor with the
// longest log may not know that the move is over, and need voters who are gone,
// while it keeps the others from winning.
//
// An entry with the same index and term has the same log before it. Raft is told
// by a heartbeat in the present term, which leaves its idea of the leader as it was.
func (r *replica) learnCommit(m *message) {
	if r.role == raft.StateLeader || m.commit <= r.hard.Commit || m.commit > r.log.last() || r.log.at(m.commit).term != m.hint {
		return
	}
	_ = r.raft.Step((&message{kind: raftpb.MsgHeartbeat, from: cmp.Or(r.leader, m.from), to: r.id, term: r.hard.Term, commit: m.commit}).toRaft())
	if r.leader == raft.None {
		_ = r.raft.ForgetLeader()
	}
}

// maxStrangers bounds the members that a replica talks to before its own
// descriptor has caught up with them.
const maxStrangers = 16

// recognize reports whether a node may speak as a replica of this group.
func (r *replica) recognize(node *link.Peer, replica uint64) bool {
	if known := r.peers[replica]; known != nil {
		return known == node
	}
	group := r.machine.group
	if group.Removed(replica) || len(r.peers) >= len(group.Members)+maxStrangers {
		return false
	}
	r.peers[replica] = node
	return true
}

// impossible reports whether a message says that this replica, or its sender,
// has acknowledged entries that do not exist here.
func (r *replica) impossible(m *message) bool {
	switch m.kind {
	case raftpb.MsgHeartbeat:
		return m.term >= r.hard.Term && m.commit > r.log.last()
	case raftpb.MsgAppResp:
		return m.term == r.hard.Term && r.role == raft.StateLeader && m.index > r.log.last()
	default:
		return false
	}
}

// Lost takes the news that a stream to a peer has broken.
func (h *Host) Lost(loss link.Loss) {
	if loss.Unsent || loss.Lane != &loss.To.Control {
		return // it was known to be down, or says nothing of heartbeats
	}
	for r := range h.replicas {
		r.offer(event{from: loss.To})
	}
}
