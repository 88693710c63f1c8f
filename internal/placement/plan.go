package placement

import (
	"cmp"
	"slices"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/wire/storepb"
)

// Nearest returns the first n of the nodes at or after a position: where a shard
// that ends there belongs, if those are all the nodes that could have it.
func Nearest(end chord.ID, n int, nodes []*storepb.Node) []*storepb.Node {
	nodes = slices.Clone(nodes)
	slices.SortFunc(nodes, func(a, b *storepb.Node) int {
		return cmp.Or(cmp.Compare(a.Position-uint64(end), b.Position-uint64(end)), cmp.Compare(a.Id, b.Id))
	})
	nodes = slices.CompactFunc(nodes, func(a, b *storepb.Node) bool { return a.Id == b.Id })
	return nodes[:min(n, len(nodes))]
}

// situation is what a leader knows when it chooses the next step of a move.
type situation struct {
	group    *storepb.Descriptor
	replicas int
	wanted   []*storepb.Node
	caughtUp map[uint64]bool // by replica id
}

// step returns the change that takes the group nearer to the wanted nodes, or
// nil if there is none to make now. A voter goes only when another takes its
// place, so a shard never has fewer copies for being moved.
func (s situation) step() *storepb.Change {
	if s.group.Joint() {
		return nil // the leader leaves it unasked
	}
	change := &storepb.Change{Base: s.group.Index}
	isWanted := func(m *storepb.Member) bool {
		return slices.ContainsFunc(s.wanted, func(n *storepb.Node) bool { return n.Id == m.Node.Id })
	}
	var learner, outgoing *storepb.Member
	for _, m := range s.group.Members {
		switch {
		case m.Role == storepb.Role_ROLE_LEARNER && !isWanted(m):
			change.Remove = m.Replica
			return change
		case m.Role == storepb.Role_ROLE_LEARNER:
			if learner == nil || s.caughtUp[m.Replica] {
				learner = m
			}
		case !isWanted(m) && (outgoing == nil || !s.caughtUp[m.Replica]):
			outgoing = m // one that is down goes first
		}
	}
	if learner != nil && s.caughtUp[learner.Replica] {
		change.Promote = learner.Replica
		if len(s.group.Voters()) >= s.replicas {
			change.Remove = outgoing.GetReplica()
		}
		return change
	}
	for _, node := range s.wanted {
		if s.group.On(node.Id) == nil {
			change.Add = node
			return change
		}
	}
	return nil
}

// arrived reports whether the group is where it is wanted, or as near as it can get.
func (s situation) arrived() bool {
	return s.step() == nil && len(s.group.Voters()) == len(s.group.Members) && !s.group.Joint()
}
