package proof

import (
	"fmt"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/check/model"
)

// The theorem follows from these lemmas. Each repair that changes a pointer
// lowers the error, so after some time none does. By then fairness has had every
// member stabilize and notify, all to no effect, and a network in which those
// have no effect is ideal.

// pendingDoesNotBlockRepair lets the search for fixed points leave out what is
// pending: a stabilization ends by clearing it, and no other step looks at it.
func pendingDoesNotBlockRepair(u *universe) error {
	var again, answer chord.Node
	judge := func(s *step) error {
		if s.Kind == model.StabilizeFromNewSuccessor && s.after.Pending.Valid {
			return fmt.Errorf("%v: something is still pending", s)
		}
		if s.Kind == model.Rectify && s.before.Pending.Valid {
			model.CopyNode(&again, s.before)
			again.Pending = chord.Pointer{}
			u.protocol.Step(&again, s.Event, nil, s.predecessorLive)
			again.Pending = s.before.Pending
		} else if s.answer != nil && s.answer.Pending.Valid {
			model.CopyNode(&again, s.before)
			answer = chord.Node{ID: s.answer.ID, Successors: s.answer.Successors, Predecessor: s.answer.Predecessor}
			u.protocol.Step(&again, s.Event, &answer, false)
		} else {
			return nil
		}
		if !model.SameNode(&again, s.after) {
			return fmt.Errorf("%v: with nothing pending it gives (%s)", s, plain.Node(&again))
		}
		return nil
	}
	return u.eachRepair(judge, model.StabilizeFromOldSuccessor, model.StabilizeFromNewSuccessor, model.Rectify)
}

func (u *universe) eachRepair(judge func(*step) error, kinds ...model.Kind) error {
	for _, kind := range kinds {
		if err := u.eachStep(kind, judge); err != nil {
			return err
		}
	}
	return nil
}

// validNetworkIsImprovable finds every valid network that no repair improves,
// and requires each to be ideal.
func validNetworkIsImprovable(u *universe) error {
	for live := range u.memberships() {
		f := fixedPoints{universe: u, state: model.NewState(u.n, u.r, u.baseIDs), live: live}
		for i := range u.n {
			if x := chord.ID((int(u.baseIDs[0]) - i + u.n) % u.n); live.Has(x) {
				f.order = append(f.order, x)
			}
		}
		if err := f.extend(0); err != nil {
			return err
		}
	}
	return nil
}

// fixedPoints gives states to the members one at a time, and backs up as soon
// as one of them could make a repair. It starts from a base member and goes
// anticlockwise, so that whoever a member queries or notifies, being no further
// on than the next base member, has its state already.
type fixedPoints struct {
	*universe
	state   *model.State
	live    model.Set
	order   []chord.ID
	scratch chord.Node
}

func (f *fixedPoints) extend(given int) error {
	if given == len(f.order) {
		if view := (model.View{State: f.state}); f.settled(f.order[0]) && !view.Ideal() {
			return fmt.Errorf("no repair improves %s, which is not ideal", describe(f.state.Network))
		}
		return nil
	}
	x := f.order[given]
	for _, n := range f.asMember(x) {
		if n.Pending.Valid || model.SetOf(n.Successors...)&f.live == 0 {
			continue
		}
		if !f.count() {
			return errStopped
		}
		if f.state.Nodes[x] = n; given == 0 || f.settled(x) {
			if err := f.extend(given + 1); err != nil {
				return err
			}
		}
	}
	return nil
}

// settled reports whether x can stabilize and notify without changing a pointer.
func (f *fixedPoints) settled(x chord.ID) bool {
	n, after := &f.state.Nodes[x], &f.scratch
	best, _ := model.Best(n, f.live)
	model.CopyNode(after, n)
	f.protocol.StabilizeFromOldSuccessor(after, f.state.Answer(best))
	if after.Pending.Valid && model.SamePointers(n, after) {
		f.protocol.StabilizeFromNewSuccessor(after, f.state.Answer(after.Pending.ID))
	}
	if !model.SamePointers(n, after) {
		return false
	}
	first := f.state.Answer(n.Successors[0])
	if first == nil {
		return true
	}
	model.CopyNode(after, first)
	f.protocol.Rectify(after, x, first.Predecessor.Valid && f.live.Has(first.Predecessor.ID))
	return model.SamePointers(first, after)
}

// idealNetworkIsNotImprovable takes each ideal network with each thing that one
// member could have pending, and tries every repair, those of healing included.
func idealNetworkIsNotImprovable(u *universe) error {
	p := *u.protocol
	p.Healing = true
	var events []model.Event
	for live := range u.memberships() {
		s, err := model.Shipped().Start(u.n, u.r, live.IDs())
		if err != nil {
			return err
		}
		s.Base = u.baseIDs
		ideal := s.Clone()
		for x := range live.All() {
			n := &ideal.Nodes[x]
			for n.Pending = range pointers(u.all) {
				if u.unsound(n) != "" {
					continue
				}
				events = p.Enabled(ideal, events[:0])
				for _, e := range events {
					if e.Node != x || !e.Kind.IsRepair() {
						continue
					}
					if !u.count() {
						return errStopped
					}
					model.CopyNode(&s.Nodes[x], n)
					if p.Apply(s, e); !model.SamePointers(n, &s.Nodes[x]) {
						return fmt.Errorf("the event %q changes the ideal network %s", plain.Event(e), describe(ideal.Network))
					}
				}
			}
			n.Pending = chord.Pointer{}
			model.CopyNode(&s.Nodes[x], n)
		}
	}
	return nil
}
