package shard

import (
	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/chordal/chordal/internal/wire/storepb"
)

func confState(group *storepb.Descriptor) *raftpb.ConfState {
	state, joint := new(raftpb.ConfState), group.Joint()
	for _, m := range group.Members {
		if m.Stays() {
			state.Voters = append(state.Voters, m.Replica)
		}
		if m.Voted() && joint {
			state.VotersOutgoing = append(state.VotersOutgoing, m.Replica)
		}
		if m.Role == storepb.Role_ROLE_LEARNER {
			state.Learners = append(state.Learners, m.Replica)
		}
	}
	return state
}

// confChange says in Raft's terms what a change does to a descriptor that allows it.
func confChange(group *storepb.Descriptor, c *storepb.Change) *raftpb.ConfChangeV2 {
	cc := new(raftpb.ConfChangeV2)
	step := func(kind raftpb.ConfChangeType, replica uint64) {
		cc.Changes = append(cc.Changes, &raftpb.ConfChangeSingle{Type: &kind, NodeId: &replica})
	}
	if c.Add != nil {
		step(raftpb.ConfChangeAddLearnerNode, group.NextReplica)
	}
	if c.Promote != 0 {
		step(raftpb.ConfChangeAddNode, c.Promote)
		cc.Transition = raftpb.ConfChangeTransitionJointExplicit.Enum()
	}
	if c.Remove != 0 {
		step(raftpb.ConfChangeRemoveNode, c.Remove)
	}
	return cc
}

// Change proposes a step of a move, if this node leads the shard and the step
// still makes sense. The caller learns the outcome from the next descriptor.
func (h *Host) Change(shard int, c *storepb.Change) {
	if r := h.slots[shard].replica.Load(); r != nil {
		r.do(func() { r.proposeChange(c) })
	}
}

// Transfer starts to hand the leadership of a shard to one of its voters.
func (h *Host) Transfer(shard int, to uint64) {
	if r := h.slots[shard].replica.Load(); r != nil {
		r.do(func() {
			if r.established() {
				r.raft.TransferLeader(to)
			}
		})
	}
}

func (r *replica) proposeChange(c *storepb.Change) {
	group := r.machine.group
	// Raft would turn a second change into an empty entry, and say nothing.
	if !r.established() || r.changing > r.machine.applied || group.Apply(c, none) == nil {
		return
	}
	cc := confChange(group, c)
	var err error
	if cc.Context, err = proto.Marshal(c); err == nil && r.raft.ProposeConfChange(cc) == nil {
		r.changing = r.log.last() + 1
	}
}

// finishSwap leaves a joint configuration. A leader on its way out passes that
// job on, so a group never removes its own leader.
func (r *replica) finishSwap() {
	if group := r.machine.group; group.Member(r.id).Stays() {
		r.proposeChange(&storepb.Change{Base: group.Index})
	} else {
		r.handOver()
	}
}

func parseChange(e *raftpb.Entry) (*storepb.Change, error) {
	cc, c := new(raftpb.ConfChangeV2), new(storepb.Change)
	if err := proto.Unmarshal(e.Data, cc); err != nil {
		return nil, err
	}
	return c, proto.Unmarshal(cc.Context, c)
}

func (r *replica) applyChange(e *raftpb.Entry) error {
	c, err := parseChange(e)
	if err != nil {
		return err
	}
	m := r.machine
	m.advance(e.GetIndex(), e.GetTerm(), 0)
	old := m.group
	next := old.Apply(c, e.GetIndex())
	if next == nil {
		return nil
	}
	m.group = next
	r.meetMembers()
	r.raft.ApplyConfChange(confChange(old, c))
	// With the commit index synced, a restart applies this change again before
	// the replica can stand for election.
	r.enqueue(job{replica: r, hard: r.hard, group: next})
	if r.role != raft.StateLeader {
		return nil
	}
	for id, s := range r.snapshots {
		if next.Removed(id) {
			s.cancel()
			delete(r.snapshots, id)
		}
	}
	if old.Joint() {
		r.host.Logger.Info("shard moved", "shard", r.shard, "replicas", r.addresses())
	}
	return nil
}

func (r *replica) addresses() (addresses []string) {
	for _, m := range r.machine.group.Voters() {
		addresses = append(addresses, r.host.Network.Latest(m.Node).Address)
	}
	return addresses
}

// Replica is the state of one of the node's replicas.
type Replica struct {
	// Its listing has the descriptor that the replica has on disk.
	*storepb.ReplicaStatus
	LogBytes int64
	// The rest is for an established leader only.
	Group    *storepb.Descriptor // as applied
	CaughtUp map[uint64]bool     // by replica id, the leader included
}

// Replicas returns the state of every replica, in shard order.
func (h *Host) Replicas() (all []Replica) {
	for r := range h.replicas {
		r.do(func() {
			last := r.log.last()
			s := Replica{ReplicaStatus: &storepb.ReplicaStatus{
				Replica:   r.id,
				Listing:   &storepb.Listing{Group: r.synced, Leader: r.leaderNode.Load(), Term: r.hard.Term},
				Leading:   r.established() && !h.stalled.Load(),
				LastIndex: last, LastTerm: r.log.at(last).term, Time: r.machine.time,
			}, LogBytes: r.log.bytes(r.log.truncated, last)}
			if s.Leading {
				s.Group, s.CaughtUp = r.machine.group, map[uint64]bool{r.id: true}
				for id, p := range r.progress() {
					s.CaughtUp[id] = r.caughtUp(id, p)
				}
			}
			all = append(all, s)
		})
	}
	return all
}
