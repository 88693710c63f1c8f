// Package model turns a protocol into a transition system: which events are
// enabled in a state, what each does, and which properties can be asked of it.
//
// One event is one atomic step, in which a node reads at most one other. The
// effects of correct Chord's events are those of package chord; this package
// supplies only their guards and their answers.
package model

import (
	"slices"

	"github.com/chordal/chordal/chord"
)

// State is a network in which Nodes[i] has the identifier i. The protocol only
// compares identifiers, so these stand for any others in the same order.
type State struct {
	chord.Network
	R int
	// Retired are the nodes that have failed and may not join again.
	Retired Set
}

// NewState returns n nodes, all outside the ring.
func NewState(n, r int, base []chord.ID) *State {
	s := &State{Network: chord.Network{Nodes: make([]chord.Node, n), Base: base}, R: r}
	for i := range s.Nodes {
		s.Nodes[i] = chord.Node{ID: chord.ID(i), Successors: make([]chord.ID, 0, r)}
	}
	return s
}

// Clone returns a copy that events can change without changing s.
func (s *State) Clone() *State {
	c := NewState(len(s.Nodes), s.R, s.Base)
	c.Retired = s.Retired
	for i := range s.Nodes {
		CopyNode(&c.Nodes[i], &s.Nodes[i])
	}
	return c
}

// CopyNode overwrites dst with src, reusing dst's list.
func CopyNode(dst, src *chord.Node) {
	dst.ID, dst.Predecessor, dst.Pending = src.ID, src.Predecessor, src.Pending
	dst.Successors = append(dst.Successors[:0], src.Successors...)
}

// SamePointers reports whether a and b agree on all but what is pending.
func SamePointers(a, b *chord.Node) bool {
	return a.Predecessor == b.Predecessor && slices.Equal(a.Successors, b.Successors)
}

// SameNode reports whether a and b are in the same state.
func SameNode(a, b *chord.Node) bool { return a.Pending == b.Pending && SamePointers(a, b) }

// Live returns the members.
func (s *State) Live() Set {
	var live Set
	for i := range s.Nodes {
		if s.Nodes[i].IsMember() {
			live = live.With(chord.ID(i))
		}
	}
	return live
}

// Answer returns what a query to id finds: a member's state, or nil for silence.
func (s *State) Answer(id chord.ID) *chord.Node {
	if n := &s.Nodes[id]; n.IsMember() {
		return n
	}
	return nil
}

// Best returns n's best successor: its first entry that is live.
func Best(n *chord.Node, live Set) (chord.ID, bool) {
	for _, id := range n.Successors {
		if live.Has(id) {
			return id, true
		}
	}
	return 0, false
}

// Ring returns the ring members. It is [chord.Network.Members] without the
// allocation: what is left after members that are nobody's best successor have
// been dropped, again and again.
func (s *State) Ring() Set {
	var best [MaxNodes]uint8
	live := s.Live()
	var ring Set
	for x := range live.All() {
		if b, ok := Best(&s.Nodes[x], live); ok {
			best[x], ring = uint8(b), ring.With(x)
		}
	}
	for {
		var reached Set
		for x := range ring.All() {
			reached = reached.With(chord.ID(best[x]))
		}
		if ring&reached == ring {
			return ring
		}
		ring &= reached
	}
}

// lastResorts returns the members that are all that keeps another's list alive.
func (s *State) lastResorts(live Set) Set {
	var needed Set
	for x := range live.All() {
		switch entries := SetOf(s.Nodes[x].Successors...) & live; entries.Len() {
		case 0:
			needed |= live.Without(x) // x keeps no live entry, whoever fails
		case 1:
			needed |= entries.Without(x)
		}
	}
	return needed
}
