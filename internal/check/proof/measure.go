package proof

import (
	"fmt"
	"slices"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/check/model"
)

// repairLowersTheError measures each change of pointers among each set of members.
//
// The members that a step does not read can be given any state. Their errors
// depend on the changed node only by copying its list one place further back, so
// they cannot change at or before the first level that the step changes. The
// lemma therefore asks that the error fall by that level.
func repairLowersTheError(u *universe) error {
	net := model.NewState(u.n, u.r, u.baseIDs).Network
	var last change
	measured := map[change]bool{}
	return u.eachRepair(func(s *step) error {
		if model.SamePointers(s.before, s.after) {
			return nil
		}
		c := changeOf(s)
		if c == last || measured[c] {
			last = c
			return nil
		}
		last, measured[c] = c, true
		return u.measure(s, net)
	}, model.StabilizeFromOldSuccessor, model.StabilizeFromNewSuccessor, model.Rectify, model.Consider, model.RectifyFromAnyMember)
}

// change is all of a step on which the change in the error depends.
type change struct {
	node, peer                  chord.ID
	live, dead                  model.Set
	list, newList, answer       uint64
	predecessor, newPredecessor chord.Pointer
}

func changeOf(s *step) change {
	c := change{node: s.Node, peer: s.Peer, live: s.live, dead: s.dead}
	if s.before.Predecessor != s.after.Predecessor {
		c.predecessor, c.newPredecessor = s.before.Predecessor, s.after.Predecessor
	}
	if list, newList := pack(s.before.Successors), pack(s.after.Successors); list != newList {
		c.list, c.newList = list, newList
	}
	if s.answer != nil {
		c.answer = pack(s.answer.Successors)
	}
	return c
}

func pack(list []chord.ID) uint64 {
	packed := uint64(1)
	for _, id := range list {
		packed = packed*MaxNodes + uint64(id)
	}
	return packed
}

func (u *universe) measure(s *step, net chord.Network) error {
	level := 0
	if s.before.Predecessor == s.after.Predecessor {
		for level < min(u.r, len(s.after.Successors)) && s.before.Successors[level] == s.after.Successors[level] {
			level++
		}
	}
	if level > 0 && (s.answer == nil || s.answer.ID != s.before.Successors[0]) {
		return fmt.Errorf("%v: later successors change without word from the first", s)
	}
	var before, after []int
	for others := range (u.all &^ s.live &^ s.dead).Subsets() {
		if !u.count() {
			return errStopped
		}
		live := s.live | others
		for x := range u.all.All() {
			if net.Nodes[x] = (chord.Node{ID: x}); live.Has(x) {
				net.Nodes[x] = u.asMember(x)[0]
			}
		}
		if s.answer != nil {
			net.Nodes[s.Peer] = *s.answer
		}
		net.Nodes[s.Node] = *s.before
		before = net.Measure(before[:0])
		net.Nodes[s.Node] = *s.after
		after = net.Measure(after[:0])
		if n := min(level+1, u.r); slices.Compare(after[:n], before[:n]) >= 0 {
			return fmt.Errorf("%v: among the members %s, the error goes from %v to %v", s, plain.List(live.IDs()...), before, after)
		}
	}
	return nil
}
