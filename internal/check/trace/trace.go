// Package trace records a run of a protocol, and tells it as a story, as JSON,
// as Graphviz and as a web page.
package trace

import (
	"fmt"
	"strings"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/check/model"
)

// Trace is a run of a protocol.
type Trace struct {
	Title    string
	Protocol model.Protocol
	// Watch are the properties whose breaking is worth telling.
	Watch []model.Property
	// IDs, if set, are the identifiers that the states' 0, 1, ... stand for.
	IDs []chord.ID
	// Steps starts with the initial state, whose event means nothing.
	Steps []Step
	// Loop is how many of the last events repeat for ever.
	Loop int
}

// Step is an event and the state that it leaves.
type Step struct {
	Event  model.Event
	State  *model.State
	Broken []string // those of Watch that do not hold here
	Note   string   // the author's remark on it
}

// New starts a trace at a copy of start.
func New(p model.Protocol, start *model.State, watch []model.Property) *Trace {
	first := Step{State: start.Clone(), Broken: model.Broken(watch, nil, model.Event{}, start)}
	return &Trace{Protocol: p, Watch: watch, Steps: []Step{first}}
}

// Do extends the trace by an event.
func (t *Trace) Do(e model.Event) {
	before := t.Last().State
	after := before.Clone()
	t.Protocol.Apply(after, e)
	t.Steps = append(t.Steps, Step{Event: e, State: after, Broken: model.Broken(t.Watch, before, e, after)})
}

// Last returns the latest step.
func (t *Trace) Last() *Step { return &t.Steps[len(t.Steps)-1] }

// Events returns the number of events.
func (t *Trace) Events() int { return len(t.Steps) - 1 }

// ID returns the identifier that x stands for, as a plain number.
func (t *Trace) ID(x chord.ID) uint64 {
	if t.IDs != nil {
		x = t.IDs[x]
	}
	return uint64(x)
}

// List writes identifiers with spaces between them, or "none".
func (t *Trace) List(ids ...chord.ID) string {
	if len(ids) == 0 {
		return "none"
	}
	words := make([]string, len(ids))
	for i, x := range ids {
		words[i] = fmt.Sprint(t.ID(x))
	}
	return strings.Join(words, " ")
}

// Pointer writes an identifier, or "none".
func (t *Trace) Pointer(p chord.Pointer) string {
	if !p.Valid {
		return t.List()
	}
	return t.List(p.ID)
}

// Node writes a node's state as a scenario does: "7 successors 10 19 predecessor 3".
func (t *Trace) Node(n *chord.Node) string {
	text := t.List(n.ID)
	if n.IsMember() {
		text += " successors " + t.List(n.Successors...)
	}
	if n.Predecessor.Valid {
		text += " predecessor " + t.Pointer(n.Predecessor)
	}
	if n.Pending.Valid {
		text += " pending " + t.Pointer(n.Pending)
	}
	return text
}

// Event writes an event as a scenario does: "19 Rectify 10".
func (t *Trace) Event(e model.Event) string {
	switch e.Kind {
	case model.Fail, model.OriginalFail, model.Crash:
		return fmt.Sprint(t.ID(e.Node), " ", e.Kind)
	}
	return fmt.Sprint(t.ID(e.Node), " ", e.Kind, " ", t.ID(e.Peer))
}

// Present returns the nodes that have any state: members, and those joining.
func Present(s *model.State) (nodes []*chord.Node) {
	for i := range s.Nodes {
		if n := &s.Nodes[i]; n.IsMember() || n.Pending.Valid {
			nodes = append(nodes, n)
		}
	}
	return nodes
}
