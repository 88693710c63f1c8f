package model

import (
	"fmt"

	"github.com/chordal/chordal/chord"
)

// Correct is the paper's protocol. Its steps are fields so that tests can
// weaken one and see it caught.
type Correct struct {
	// Healing adds the steps by which split rings merge.
	Healing bool
	// NoRejoin keeps a node that has failed outside for ever.
	NoRejoin bool
	// BaseMayFail drops the assumption of a stable base.
	BaseMayFail bool

	NewNetwork                func(base []chord.ID, r int) (chord.Network, error)
	JoinLookup                func(n *chord.Node, successor chord.ID)
	Join                      func(n, answer *chord.Node)
	StabilizeFromOldSuccessor func(n, best *chord.Node)
	StabilizeFromNewSuccessor func(n, answer *chord.Node)
	Rectify                   func(n *chord.Node, notifier chord.ID, predecessorLive bool)
	Fail                      func(n *chord.Node)
	Consider                  func(n *chord.Node, candidate chord.ID) bool
}

// Shipped returns the protocol with the step functions that the daemon runs.
func Shipped() *Correct {
	return &Correct{
		NewNetwork:                chord.NewNetwork,
		JoinLookup:                (*chord.Node).JoinLookup,
		Join:                      (*chord.Node).Join,
		StabilizeFromOldSuccessor: (*chord.Node).StabilizeFromOldSuccessor,
		StabilizeFromNewSuccessor: (*chord.Node).StabilizeFromNewSuccessor,
		Rectify:                   (*chord.Node).Rectify,
		Fail:                      (*chord.Node).Fail,
		Consider:                  (*chord.Node).Consider,
	}
}

// Start returns the base as an ideal ring, and the other nodes outside it.
func (p *Correct) Start(n, r int, base []chord.ID) (*State, error) {
	ring, err := p.NewNetwork(base, r)
	if err != nil {
		return nil, err
	}
	s := NewState(n, r, ring.Base)
	for _, node := range ring.Nodes {
		CopyNode(&s.Nodes[node.ID], &node)
	}
	return s, nil
}

// Enabled implements Protocol.
func (p *Correct) Enabled(s *State, events []Event) []Event {
	live := s.Live()
	var ring Set
	for x := range (Everyone(len(s.Nodes)) &^ live &^ s.Retired).All() {
		if pending := s.Nodes[x].Pending; pending.Valid {
			events = append(events, Event{Join, x, pending.ID})
			continue
		}
		if ring == 0 {
			ring = s.Ring()
		}
		for m := range ring.All() {
			if best, _ := Best(&s.Nodes[m], live); chord.Between(m, x, best) {
				events = append(events, Event{JoinLookup, x, best})
			}
		}
	}
	for x := range live.All() {
		n := &s.Nodes[x]
		if n.Pending.Valid {
			events = append(events, Event{StabilizeFromNewSuccessor, x, n.Pending.ID})
			continue
		}
		if best, ok := Best(n, live); ok {
			events = append(events, Event{StabilizeFromOldSuccessor, x, best})
		}
		if first := n.Successors[0]; live.Has(first) {
			events = append(events, Event{Rectify, first, x})
		}
	}
	for x := range (live &^ p.Stable(s.Base) &^ s.lastResorts(live)).All() {
		events = append(events, Event{Fail, x, x})
	}
	if p.Healing {
		events = healing(s, live, events)
	}
	return events
}

// Stable returns the nodes that never fail.
func (p *Correct) Stable(base []chord.ID) Set {
	if p.BaseMayFail {
		return 0
	}
	return SetOf(base...)
}

// healing lets any member hear of any node, and be notified by any member.
// Whether a candidate is of use is for the step function to say. A member must
// have nothing pending, or dead candidates could displace a live one for ever.
func healing(s *State, live Set, events []Event) []Event {
	for x := range live.All() {
		for y := range chord.ID(len(s.Nodes)) {
			if !s.Nodes[x].Pending.Valid {
				events = append(events, Event{Consider, x, y})
			}
			if live.Has(y) {
				events = append(events, Event{RectifyFromAnyMember, x, y})
			}
		}
	}
	return events
}

// Apply implements Protocol.
func (p *Correct) Apply(s *State, e Event) {
	n := &s.Nodes[e.Node]
	p.Step(n, e, s.Answer(e.Peer), n.Predecessor.Valid && s.Nodes[n.Predecessor.ID].IsMember())
	if e.Kind == Fail && p.NoRejoin {
		s.Retired = s.Retired.With(e.Node)
	}
}

// Step performs e at n, given all that an event can learn about other nodes:
// the peer's answer, and whether n's predecessor is live.
func (p *Correct) Step(n *chord.Node, e Event, answer *chord.Node, predecessorLive bool) {
	switch e.Kind {
	case JoinLookup:
		p.JoinLookup(n, e.Peer)
	case Join:
		p.Join(n, answer)
	case StabilizeFromOldSuccessor:
		p.StabilizeFromOldSuccessor(n, answer)
	case StabilizeFromNewSuccessor:
		p.StabilizeFromNewSuccessor(n, answer)
	case Rectify, RectifyFromAnyMember:
		p.Rectify(n, e.Peer, predecessorLive)
	case Fail, Crash:
		p.Fail(n)
	case Consider:
		p.Consider(n, e.Peer)
	default:
		panic("correct Chord has no event " + e.Kind.String())
	}
}

// CheckSize reports whether n nodes have room for the base that lists of r need.
func CheckSize(n, r int) error {
	if r < 1 {
		return fmt.Errorf("a successor list needs at least 1 entry, not %d", r)
	}
	if n <= r {
		return fmt.Errorf("%w: lists of %d successors need a base of %d, and there are only %d nodes; use more nodes or fewer successors",
			chord.ErrSmallBase, r, uint(r)+1, n)
	}
	return nil
}
