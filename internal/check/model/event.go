package model

import (
	"fmt"
	"strings"

	"github.com/chordal/chordal/chord"
)

// Protocol says what can happen in a state.
type Protocol interface {
	// Start returns the initial state of n nodes with lists of r entries.
	Start(n, r int, base []chord.ID) (*State, error)
	// Enabled appends the events that are enabled in s.
	Enabled(s *State, events []Event) []Event
	// Apply performs an enabled event, which changes only the node it is at.
	Apply(s *State, e Event)
}

// Event is one atomic step at one node.
type Event struct {
	Kind Kind
	Node chord.ID
	// Peer is the node that is queried, named or heard from. An event that
	// involves no other node has Node here.
	Peer chord.ID
}

// Kind is a type of event.
type Kind uint8

// The events of correct Chord, of healing, and of original Chord.
const (
	JoinLookup Kind = iota
	Join
	StabilizeFromOldSuccessor
	StabilizeFromNewSuccessor
	Rectify
	Fail

	Consider
	RectifyFromAnyMember

	OriginalJoin
	Stabilize
	Notified
	Reconcile
	Update
	Flush
	OriginalFail

	// Crash is a failure that the operating assumptions forbid. No protocol
	// enables it, but a scenario may ask for it.
	Crash
)

// Duties is the most kinds of event that fairness asks of one node.
const Duties = 5

var kinds = [...]struct {
	name   string
	repair bool
	duty   int // from 1, if fairness asks for it
	guard  string
}{
	JoinLookup:                {"JoinLookup", false, 0, "the node is outside with nothing pending, and lies between a ring member and its best successor"},
	Join:                      {"Join", false, 0, "the node is outside, and has looked up its successor"},
	StabilizeFromOldSuccessor: {"StabilizeFromOldSuccessor", true, 1, "the node is a member with a live successor and nothing pending"},
	StabilizeFromNewSuccessor: {"StabilizeFromNewSuccessor", true, 2, "the node is a member with a successor pending"},
	Rectify:                   {"Rectify", true, 3, "the node is a member, and the first successor of a notifier that has nothing pending"},
	Fail:                      {"Fail", false, 0, "the node is a member outside the base, and every other member keeps a live successor (Crash ignores both)"},
	Consider:                  {"Consider", true, 0, "the node is a member with nothing pending"},
	RectifyFromAnyMember:      {"RectifyFromAnyMember", true, 0, "the node and the notifier are members"},
	OriginalJoin:              {"Join", false, 0, "the node is outside, and lies between a member and its first successor"},
	Stabilize:                 {"Stabilize", true, 1, "the node is a member whose first successor is live"},
	Notified:                  {"Notified", true, 2, "the node is a member, and the notifier's first successor"},
	Reconcile:                 {"Reconcile", true, 3, "the node is a member whose first successor is live"},
	Update:                    {"Update", true, 4, "the node's first successor is dead, and it has a second"},
	Flush:                     {"Flush", true, 5, "the node's predecessor is dead"},
	OriginalFail:              {"Fail", false, 0, "the node's entries differ, the first is not itself, and whoever lists it keeps a live entry"},
	Crash:                     {"Crash", false, 0, "the node is a member"},
}

func (k Kind) String() string { return kinds[k].name }

// Guard says in words when events of this kind are enabled.
func (k Kind) Guard() string { return kinds[k].guard }

// IsRepair reports whether events of this kind go on once joins and failures stop.
func (k Kind) IsRepair() bool { return kinds[k].repair }

// Duty numbers what fairness asks for, from 0 to Duties×nodes-1: one kind of
// event by one node. A notification is the duty of its sender, so that a member
// cannot be fair by hearing one neighbour for ever and never another.
func (e Event) Duty() (duty int, ok bool) {
	by := e.Node
	if e.Kind == Rectify || e.Kind == Notified {
		by = e.Peer
	}
	return int(by)*Duties + kinds[e.Kind].duty - 1, kinds[e.Kind].duty > 0
}

// FindKind returns p's kind of event with this name, in any case.
func FindKind(p Protocol, name string) (Kind, error) {
	_, original := p.(Original)
	var names []string
	for k := range Kind(len(kinds)) {
		if k == Crash || original == (k >= OriginalJoin) {
			if strings.EqualFold(k.String(), name) {
				return k, nil
			}
			names = append(names, k.String())
		}
	}
	return 0, fmt.Errorf("this protocol has no event %.40q; it has %s", name, strings.Join(names, ", "))
}
