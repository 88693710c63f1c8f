package overlay

import (
	"errors"
	"slices"
	"sync"

	"github.com/chordal/chordal/chord"
)

// Config describes a node.
type Config struct {
	Self     Peer
	Label    string
	Founders []Peer
	// Changed, if set, is called after each change of state, with no lock held.
	// before is nil when the node has just become a member.
	Changed func(before, after *State)
	// Stranded, if set, is called when the node finds all its successors silent,
	// which the paper assumes never happens. It is not called again while it is alone.
	Stranded func()
}

// Node is one node's life in the ring, from before it joins until it fails.
//
// Its driver runs four activities side by side, each one call at a time: Join
// and then Stabilize; Rectify; Heal; and FixFingers. The lock is never held across
// a query, so a node that is waiting for an answer still gives answers.
type Node struct {
	config Config

	mu        sync.Mutex
	chord     chord.Node
	state     *State // chord, with addresses; nil outside the ring
	candidate Peer   // found by Heal, for the next Stabilize
	fingers   fingers
	memory    memory
}

// NewNode returns a node that is outside the ring.
func NewNode(config Config) *Node {
	return &Node{config: config, chord: chord.Node{ID: config.Self.ID}}
}

// State returns the node's answer to a query, which is nil outside the ring.
func (n *Node) State() *State {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.state
}

// Start makes the node a member without a join: a founder, with its pointers in
// the ideal base, or a node that resumes from stored pointers because nobody is
// left to join through.
func (n *Node) Start(predecessor Peer, successors []Peer) {
	initial := &State{Self: n.config.Self, Predecessor: predecessor, Successors: successors}
	n.step(initial, func(c *chord.Node) { *c = *initial.Node() })
}

// Join makes one attempt at the paper's join, through a known member.
func (n *Node) Join(net Network, known Peer) error {
	// Outside the ring this node is silent, so a lookup passes over any
	// obsolete pointer to it, and finds the first member strictly after it.
	found, err := Lookup(net, known, n.config.Self.ID)
	if err != nil {
		return err
	}
	successor := found.Successor.Self
	n.step(nil, func(c *chord.Node) { c.JoinLookup(successor.ID) })
	answer := net.First(successor)
	n.step(answer, func(c *chord.Node) { c.Join(answer.Node()) })
	if answer == nil {
		return errors.New("its successor-to-be " + successor.Address + " went silent")
	}
	n.Remember(known)
	net.Notify(successor)
	return nil
}

// Stabilize is the paper's operation, with one more source of new successors:
// the candidate that Heal has found.
func (n *Node) Stabilize(net Network) {
	before := n.State()
	best, silent := firstLive(net, distinct(before.Successors, before.Self))
	n.miss(silent...)
	if best == nil {
		if !before.Alone && n.config.Stranded != nil {
			n.config.Stranded()
		}
		best = n.search(net)
	}
	if best == nil {
		n.setAlone(true)
		return
	}

	var pending bool
	n.step(best, func(c *chord.Node) {
		c.StabilizeFromOldSuccessor(best.Node())
		pending = c.Pending.Valid
	})
	n.setAlone(false)
	// adopt finishes with a pending successor. One that has just been silent
	// is not given a second timeout.
	adopt := func(p Peer) {
		var answer *State
		if !slices.Contains(silent, p) {
			answer = net.First(p)
		}
		n.step(answer, func(c *chord.Node) { c.StabilizeFromNewSuccessor(answer.Node()) })
		if answer != nil {
			best = answer
		}
	}
	if pending {
		adopt(best.Predecessor)
	}
	if candidate := n.takeCandidate(); !candidate.IsZero() {
		n.step(nil, func(c *chord.Node) { pending = c.Consider(candidate.ID) })
		if pending {
			adopt(candidate)
		}
	}

	// A successor that already points back would do nothing with a notification.
	if best.Predecessor != before.Self {
		net.Notify(best.Self)
	}
	if after := n.State(); !after.Predecessor.IsZero() && !slices.Equal(before.Successors, after.Successors) {
		net.Nudge(after.Predecessor)
	}
}

// Rectify is the paper's operation, on a notification. It queries the present
// predecessor only when the outcome depends on the answer.
func (n *Node) Rectify(net Network, notifier Peer) {
	before := n.State()
	if before == nil || notifier == before.Predecessor || notifier == before.Self {
		return
	}
	old, live := before.Predecessor, true
	if !old.IsZero() && !chord.Between(old.ID, notifier.ID, before.Self.ID) {
		if live = net.First(old) != nil; !live {
			n.miss(old)
		}
	}
	n.step(&State{Self: notifier}, func(c *chord.Node) { c.Rectify(notifier.ID, live) })
	if live && !old.IsZero() && n.State().Predecessor == notifier {
		net.Nudge(old)
	}
}

// step runs one event and publishes the result. Any identifier that is new to
// the node comes from source, which therefore has its address.
func (n *Node) step(source *State, event func(*chord.Node)) {
	n.mu.Lock()
	before := n.state
	event(&n.chord)
	if n.chord.IsMember() && !describes(before, &n.chord) {
		n.state = n.describe(before, source)
		n.memory.meet(n.state.Predecessor)
		for _, p := range slices.Backward(n.state.Successors) {
			n.memory.meet(p)
		}
	}
	after := n.state
	n.mu.Unlock()
	n.announce(before, after)
}

func (n *Node) announce(before, after *State) {
	if after != before && n.config.Changed != nil {
		n.config.Changed(before, after)
	}
}

func describes(s *State, c *chord.Node) bool {
	return s != nil &&
		c.Predecessor == chord.Pointer{ID: s.Predecessor.ID, Valid: !s.Predecessor.IsZero()} &&
		slices.EqualFunc(s.Successors, c.Successors, func(p Peer, id chord.ID) bool { return p.ID == id })
}

func (n *Node) describe(before, source *State) *State {
	s := &State{Self: n.config.Self, Label: n.config.Label, Successors: make([]Peer, len(n.chord.Successors))}
	s.Alone = before != nil && before.Alone
	for i, id := range n.chord.Successors {
		s.Successors[i] = resolve(id, source, before)
	}
	if n.chord.Predecessor.Valid {
		s.Predecessor = resolve(n.chord.Predecessor.ID, source, before)
	}
	return s
}

func resolve(id chord.ID, states ...*State) Peer {
	for _, s := range states {
		switch {
		case s == nil:
		case s.Self.ID == id:
			return s.Self
		case s.Predecessor.ID == id && !s.Predecessor.IsZero():
			return s.Predecessor
		default:
			if i := slices.IndexFunc(s.Successors, func(p Peer) bool { return p.ID == id }); i >= 0 {
				return s.Successors[i]
			}
		}
	}
	panic("overlay: an event made up the identifier " + id.String())
}
