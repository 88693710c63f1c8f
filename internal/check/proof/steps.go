package proof

import (
	"fmt"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/check/model"
)

// step is an event with all that it reads. It stands for the same event in each
// valid network that agrees with it.
type step struct {
	model.Event
	before, after   *chord.Node
	answer          *chord.Node
	predecessorLive bool
	live, dead      model.Set // what is known of the other nodes
}

func (s *step) String() string {
	text := fmt.Sprintf("the event %q takes (%s) to (%s)", plain.Event(s.Event), plain.Node(s.before), plain.Node(s.after))
	if s.answer != nil {
		text += fmt.Sprintf(", on the answer (%s)", plain.Node(s.answer))
	}
	if s.dead != 0 {
		text += ", with " + plain.List(s.dead.IDs()...) + " dead"
	}
	return text
}

// stepper runs every step of one kind past a judge, until it objects.
type stepper struct {
	*universe
	step
	judge func(*step) error
	err   error
}

// eachStep has the guards of [model.Correct.Enabled], but only those parts that
// concern the nodes in the step. So it covers whatever that enables, and more.
func (u *universe) eachStep(kind model.Kind, judge func(*step) error) error {
	s := &stepper{universe: u, judge: judge, step: step{after: new(chord.Node)}}
	for x := range u.all.All() {
		s.Event = model.Event{Kind: kind, Node: x, Peer: x}
		states, known := u.asMember(x), u.base.With(x)
		if kind == model.JoinLookup || kind == model.Join {
			states, known = u.asOutsider(x), u.base
		}
		for i := 0; i < len(states) && s.err == nil; i++ {
			s.before = &states[i]
			s.from(known)
		}
	}
	return s.err
}

// from takes each step that can start from s.before.
func (s *stepper) from(live model.Set) {
	n := s.before
	switch s.Kind {
	case model.JoinLookup:
		if !n.Pending.Valid {
			for s.Peer = range s.lookupAnswers(n.ID).All() {
				s.take(live, 0)
			}
		}
	case model.Join, model.StabilizeFromNewSuccessor:
		if n.Pending.Valid {
			s.Peer = n.Pending.ID
			s.take(live, model.SetOf(s.Peer))
			s.takeWithEachAnswer(live, 0)
		}
	case model.StabilizeFromOldSuccessor:
		if !n.Pending.Valid {
			for k := range n.Successors {
				s.Peer = n.Successors[k]
				s.takeWithEachAnswer(live, model.SetOf(n.Successors[:k]...))
			}
		}
	case model.Rectify, model.RectifyFromAnyMember:
		for s.Peer = range s.all.All() {
			if s.Kind == model.RectifyFromAnyMember || s.reach[s.Peer].Has(n.ID) {
				s.takeNotified(live.With(s.Peer))
			}
		}
	case model.Fail:
		if !s.protocol.Stable(s.baseIDs).Has(n.ID) {
			s.take(live, 0)
		}
	case model.Consider:
		for s.Peer = range s.all.All() {
			s.take(live, 0)
		}
	}
}

// lookupAnswers returns the best successors of the members that x may follow.
func (u *universe) lookupAnswers(x chord.ID) (answers model.Set) {
	for m := range u.all.All() {
		for best := range u.reach[m].All() {
			if chord.Between(m, x, best) {
				answers = answers.With(best)
			}
		}
	}
	return answers
}

func (s *stepper) takeWithEachAnswer(live, dead model.Set) {
	live = live.With(s.Peer)
	if live&dead != 0 {
		return
	}
	answers := s.asMember(s.Peer)
	for i := range answers {
		s.answer = &answers[i]
		s.take(live, dead)
	}
	s.answer = nil
}

func (s *stepper) takeNotified(live model.Set) {
	var predecessor model.Set
	if p := s.before.Predecessor; p.Valid {
		predecessor = model.SetOf(p.ID)
		s.predecessorLive = true
		s.take(live|predecessor, 0)
	}
	s.predecessorLive = false
	s.take(live, predecessor)
}

// take runs the shipped step function, unless a node would be live and dead.
func (s *stepper) take(live, dead model.Set) {
	if s.err != nil || live&dead != 0 {
		return
	}
	if !s.count() {
		s.err = errStopped
		return
	}
	s.live, s.dead = live, dead
	model.CopyNode(s.after, s.before)
	s.protocol.Step(s.after, s.Event, s.answer, s.predecessorLive)
	s.err = s.judge(&s.step)
}
