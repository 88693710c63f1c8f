package proof

import (
	"fmt"
	"slices"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/check/model"
)

func initialStateIsValid(u *universe) error {
	u.count()
	s, err := u.protocol.Start(u.n, u.r, u.baseIDs)
	if err != nil {
		return err
	}
	for i := range s.Nodes {
		if why := u.unsound(&s.Nodes[i]); why != "" {
			return fmt.Errorf("the ring starts with (%s): %s", plain.Node(&s.Nodes[i]), why)
		}
	}
	if !s.Valid() || !s.Ideal() {
		return fmt.Errorf("the initial state is not ideal and valid: it breaks %v", s.Violations())
	}
	return nil
}

// eachEventCanOccur finds a whole run in which each kind of event changes the
// state, so that no lemma about them is vacuous.
func eachEventCanOccur(u *universe) error {
	if u.base == u.all {
		return nil // nobody can join, so the ring stays ideal
	}
	p := *u.protocol
	p.Healing = true
	for _, run := range [][]model.Kind{
		{model.Fail},
		{model.Rectify, model.StabilizeFromOldSuccessor, model.StabilizeFromNewSuccessor},
		{model.RectifyFromAnyMember, model.Consider},
	} {
		s, err := p.Start(u.n, u.r, u.baseIDs)
		if err != nil {
			return err
		}
		for _, kind := range append([]model.Kind{model.JoinLookup, model.Join}, run...) {
			u.count()
			if !occur(&p, s, kind) {
				return fmt.Errorf("no %v changes the state where one should", kind)
			}
		}
	}
	return nil
}

// occur applies the first enabled event of a kind that has an effect.
func occur(p model.Protocol, s *model.State, kind model.Kind) bool {
	before := s.Clone()
	for _, e := range p.Enabled(s, nil) {
		if e.Kind == kind {
			if p.Apply(s, e); !model.SameNode(&before.Nodes[e.Node], &s.Nodes[e.Node]) {
				return true
			}
		}
	}
	return false
}

// preserves is the lemma that an event leaves its node sound. Other nodes stay
// sound as long as they keep a live entry: Fail's guard sees to that, and no
// other event may end a membership.
func preserves(kind model.Kind) func(*universe) error {
	return func(u *universe) error {
		return u.eachStep(kind, func(s *step) error {
			why := u.unsound(s.after)
			switch {
			case why != "":
			case s.before.IsMember() && s.after.IsMember() == (kind == model.Fail):
				why = "Fail, and only Fail, must end a membership"
			case model.SetOf(s.after.Successors...)&s.live == 0 && s.after.IsMember() && !slices.Equal(s.before.Successors, s.after.Successors):
				why = "its new list may have no live entry"
			default:
				return nil
			}
			return fmt.Errorf("%v: %s", s, why)
		})
	}
}

// eachList asks a question of every list that skips no base member.
func (u *universe) eachList(complaint string, holds func(*chord.Node) bool) error {
	for x := range u.all.All() {
		for _, n := range u.lists(x) {
			if !u.count() {
				return errStopped
			}
			if !holds(&n) {
				return fmt.Errorf("(%s) skips no base member, but %s", plain.Node(&n), complaint)
			}
		}
	}
	return nil
}

func noDuplicates(u *universe) error {
	return u.eachList("it repeats a node", (*chord.Node).NoDuplicates)
}

func orderedSuccessorLists(u *universe) error {
	return u.eachList("it is out of order", (*chord.Node).OrderedSuccessorLists)
}

// bestSuccessorSkipsNoBaseMember tries as the best successor each entry up to
// the first that is of the base, and so is surely live.
func bestSuccessorSkipsNoBaseMember(u *universe) error {
	return u.eachList("its best successor may", func(n *chord.Node) bool {
		for _, best := range n.Successors {
			if !u.reach[n.ID].Has(best) {
				return false
			}
			if u.base.Has(best) {
				break
			}
		}
		return true
	})
}

// bestSuccessorsFormOneOrderedRing lists every set of members, and every choice
// of best successors that skips no base member. The four ring conjuncts speak of
// nothing else, so a list here is just its best successor.
func bestSuccessorsFormOneOrderedRing(u *universe) error {
	for live := range u.memberships() {
		net := chord.Network{Base: u.baseIDs}
		for x := range live.All() {
			net.Nodes = append(net.Nodes, chord.Node{ID: x, Successors: make([]chord.ID, 1)})
		}
		if err := u.chooseBest(net, net.Nodes, live); err != nil {
			return err
		}
	}
	return nil
}

func (u *universe) chooseBest(net chord.Network, rest []chord.Node, live model.Set) error {
	if len(rest) > 0 {
		for rest[0].Successors[0] = range (u.reach[rest[0].ID] & live).All() {
			if err := u.chooseBest(net, rest[1:], live); err != nil {
				return err
			}
		}
		return nil
	}
	if !u.count() {
		return errStopped
	}
	if violated := net.Violations(); len(violated) > 0 {
		return fmt.Errorf("the best successors %s break %v", describe(net), violated)
	}
	return nil
}

func describe(net chord.Network) string {
	var text string
	for _, n := range net.Nodes {
		if n.IsMember() {
			text += " (" + plain.Node(&n) + ")"
		}
	}
	return text[min(1, len(text)):]
}
