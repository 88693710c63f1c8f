package trace

import (
	"fmt"
	"slices"
	"strings"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/check/model"
)

// Story tells the trace in words, for a terminal.
func (t *Trace) Story() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s\n\nAt the start:\n", t.Title)
	t.table(&b, t.Steps[0].State)
	t.remarks(&b, 0)
	for i := 1; i < len(t.Steps); i++ {
		if i == 1 {
			b.WriteString("\n")
		}
		if i == len(t.Steps)-t.Loop {
			b.WriteString("\nFrom here on, for ever:\n")
		}
		fmt.Fprintf(&b, "%3d. %s\n", i, t.sentence(i))
		if changes := t.changes(i); changes != "" {
			fmt.Fprintf(&b, "       %s\n", changes)
		}
		t.remarks(&b, i)
	}
	if t.Events() > 0 {
		b.WriteString("\nAt the end:\n")
		t.table(&b, t.Last().State)
	}
	return b.String()
}

func (t *Trace) table(b *strings.Builder, s *model.State) {
	ring := s.Ring()
	for _, n := range Present(s) {
		var roles []string
		if slices.Contains(s.Base, n.ID) {
			roles = append(roles, "base")
		}
		if !n.IsMember() {
			roles = append(roles, "joining")
		} else if !ring.Has(n.ID) {
			roles = append(roles, "appendage")
		}
		if dead := model.SetOf(n.Successors...) &^ s.Live(); dead != 0 {
			roles = append(roles, "lists the dead "+t.List(dead.IDs()...))
		}
		line := t.Node(n)
		if len(roles) > 0 {
			line += " (" + strings.Join(roles, "; ") + ")"
		}
		fmt.Fprintf(b, "     %s\n", line)
	}
}

// remarks tells which properties step i breaks or mends, and gives its note.
func (t *Trace) remarks(b *strings.Builder, i int) {
	for _, p := range t.Watch {
		was, is := i > 0 && slices.Contains(t.Steps[i-1].Broken, p.Name), slices.Contains(t.Steps[i].Broken, p.Name)
		switch {
		case is && p.Repair != nil:
			fmt.Fprintf(b, "     ! %s is broken: %s\n", p.Name, t.errorChange(i))
		case is && !was:
			fmt.Fprintf(b, "     ! %s is broken; it claims that %s\n", p.Name, p.Claim)
		case was && !is && p.State != nil:
			fmt.Fprintf(b, "       %s holds again\n", p.Name)
		}
	}
	for line := range strings.Lines(t.Steps[i].Note) {
		fmt.Fprintf(b, "     | %s\n", strings.TrimSpace(line))
	}
}

func (t *Trace) errorChange(i int) string {
	before, after := model.View{State: t.Steps[i-1].State}, model.View{State: t.Steps[i].State}
	return fmt.Sprintf("the error goes from %d to %d in sum, and from %v to %v by level",
		before.Sum(), after.Sum(), before.Measure(), after.Measure())
}

// sentence says what happened in step i.
func (t *Trace) sentence(i int) string {
	e, before := t.Steps[i].Event, t.Steps[i-1].State
	x, peer := t.ID(e.Node), t.ID(e.Peer)
	unless := func(silent, answered string) string {
		if before.Answer(e.Peer) == nil {
			return fmt.Sprintf(silent, x, peer)
		}
		return fmt.Sprintf(answered, x, peer)
	}
	switch e.Kind {
	case model.JoinLookup:
		return fmt.Sprintf("%d wants to join, looks up its successor and is told %d", x, peer)
	case model.Join, model.OriginalJoin:
		if !t.Steps[i].State.Nodes[e.Node].IsMember() {
			return fmt.Sprintf("%d cannot join, because %d is silent", x, peer)
		}
		return unless("%d joins before %d, which is dead", "%d joins before %d")
	case model.StabilizeFromOldSuccessor, model.Stabilize:
		return fmt.Sprintf("%d stabilizes with its best successor, %d", x, peer)
	case model.StabilizeFromNewSuccessor:
		return unless("%d tries %d as a closer successor, but it is silent", "%d tries %d as a closer successor, and it answers")
	case model.Rectify, model.RectifyFromAnyMember, model.Notified:
		return fmt.Sprintf("%d is notified by %d", x, peer)
	case model.Consider:
		return fmt.Sprintf("%d hears of %d while healing", x, peer)
	case model.Reconcile:
		return fmt.Sprintf("%d asks %d for a second successor", x, peer)
	case model.Update:
		return fmt.Sprintf("%d finds its first successor, %d, dead", x, peer)
	case model.Flush:
		return fmt.Sprintf("%d finds its predecessor, %d, dead", x, peer)
	case model.Crash:
		return fmt.Sprintf("%d fails, whatever the operating assumptions say", x)
	default:
		return fmt.Sprintf("%d fails", x)
	}
}

// changes lists what step i did to its node, unless it erased it.
func (t *Trace) changes(i int) string {
	x := t.Steps[i].Event.Node
	was, is := &t.Steps[i-1].State.Nodes[x], &t.Steps[i].State.Nodes[x]
	if was.IsMember() && !is.IsMember() {
		return ""
	}
	var parts []string
	if !slices.Equal(was.Successors, is.Successors) {
		parts = append(parts, "successors: "+t.List(was.Successors...)+" -> "+t.List(is.Successors...))
	}
	pointer := func(name string, was, is chord.Pointer) {
		if was != is {
			parts = append(parts, name+": "+t.Pointer(was)+" -> "+t.Pointer(is))
		}
	}
	pointer("predecessor", was.Predecessor, is.Predecessor)
	pointer("pending", was.Pending, is.Pending)
	if len(parts) == 0 {
		return "no change"
	}
	return strings.Join(parts, "; ")
}
