package model

import (
	"fmt"

	"github.com/chordal/chordal/chord"
)

// Original is Chord as published in 2001 and 2002, for contrast. A list has a
// first successor and perhaps a second. There is no stable base, and nothing is
// ever pending.
type Original struct{}

// Start returns one node, the only one in first, as its own successor.
func (Original) Start(n, r int, first []chord.ID) (*State, error) {
	if r != 2 {
		return nil, fmt.Errorf("original Chord is modelled with 2 successors, not %d", r)
	}
	if len(first) != 1 {
		return nil, fmt.Errorf("original Chord starts from one node, not from a base of %d", len(first))
	}
	s := NewState(n, r, nil)
	s.Nodes[first[0]].Successors = []chord.ID{first[0]}
	return s, nil
}

// Enabled implements Protocol.
func (Original) Enabled(s *State, events []Event) []Event {
	live := s.Live()
	for x := range (Everyone(len(s.Nodes)) &^ live).All() {
		var offered Set
		for m := range live.All() {
			if first := s.Nodes[m].Successors[0]; chord.Between(m, x, first) && !offered.Has(first) {
				events, offered = append(events, Event{OriginalJoin, x, first}), offered.With(first)
			}
		}
	}
	for x := range live.All() {
		n := &s.Nodes[x]
		first, hasSecond := n.Successors[0], len(n.Successors) > 1
		if live.Has(first) {
			events = append(events, Event{Stabilize, x, first}, Event{Notified, first, x}, Event{Reconcile, x, first})
		} else if hasSecond {
			events = append(events, Event{Update, x, first})
		}
		if n.Predecessor.Valid && !live.Has(n.Predecessor.ID) {
			events = append(events, Event{Flush, x, n.Predecessor.ID})
		}
		if first != x && (!hasSecond || n.Successors[1] != first) && !strandsAnother(s, live, x) {
			events = append(events, Event{OriginalFail, x, x})
		}
	}
	return events
}

// strandsAnother reports whether x is the only live entry of another's list.
func strandsAnother(s *State, live Set, x chord.ID) bool {
	for y := range live.Without(x).All() {
		if SetOf(s.Nodes[y].Successors...)&live == SetOf(x) {
			return true
		}
	}
	return false
}

// Apply implements Protocol.
func (Original) Apply(s *State, e Event) {
	n, peer := &s.Nodes[e.Node], &s.Nodes[e.Peer]
	switch e.Kind {
	case OriginalJoin: // live or not
		n.Successors = append(n.Successors, e.Peer)
	case Stabilize: // live or not
		if p := peer.Predecessor; p.Valid && chord.Between(n.ID, p.ID, e.Peer) {
			n.Successors[0] = p.ID
		}
	case Notified: // a dead predecessor goes unnoticed
		if p := n.Predecessor; !p.Valid || chord.Between(p.ID, e.Peer, n.ID) {
			n.Predecessor = chord.To(e.Peer)
		}
	case Reconcile:
		if second := peer.Successors[0]; second != e.Peer || second == n.ID {
			n.Successors = append(n.Successors[:1], second)
		}
	case Update:
		n.Successors = append(n.Successors[:0], n.Successors[1])
	case Flush:
		n.Predecessor = chord.Pointer{}
	case OriginalFail, Crash:
		n.Fail()
	default:
		panic("original Chord has no event " + e.Kind.String())
	}
}
