package scenario

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/chordal/chordal/internal/check/model"
	"github.com/chordal/chordal/internal/check/trace"
)

// Write writes a trace as a scenario that plays it again, and expects each
// property to break where it does.
func Write(w io.Writer, t *trace.Trace) error {
	var b strings.Builder
	start := t.Steps[0].State
	fmt.Fprintf(&b, "title %s\n", t.Title)
	if _, original := t.Protocol.(model.Original); original {
		b.WriteString("protocol original\n")
	}
	fmt.Fprintf(&b, "successors %d\n", start.R)
	if len(start.Base) > 0 {
		fmt.Fprintf(&b, "base %s\n", t.List(start.Base...))
	}
	for _, n := range trace.Present(start) {
		fmt.Fprintf(&b, "node %s\n", t.Node(n))
	}
	b.WriteString("\n")

	watch := slices.Concat(model.Claims(t.Protocol), t.Watch)
	var before *model.State
	var told []string
	for i, step := range t.Steps {
		if i == len(t.Steps)-t.Loop {
			b.WriteString("# The rest repeats for ever.\n")
		}
		if i > 0 {
			fmt.Fprintln(&b, t.Event(step.Event))
		}
		for _, name := range model.Broken(watch, before, step.Event, step.State) {
			if !slices.Contains(told, name) {
				fmt.Fprintf(&b, "expect broken %s\n", name)
				told = append(told, name)
			}
		}
		before = step.State
	}
	_, err := io.WriteString(w, b.String())
	return err
}
