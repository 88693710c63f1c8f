package trace

import (
	"io"
	"math/bits"
	"strings"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/web"
)

// WriteHTML writes one self-contained page that plays the trace.
func (t *Trace) WriteHTML(w io.Writer) error {
	start := t.Steps[0]
	page := web.Trace{
		Title: t.Title, Summary: oneLine(start.Note), Base: t.shown(start.State.Base...),
		R: start.State.R, Places: t.places(), Loop: t.Loop,
	}
	for i, step := range t.Steps {
		shown := web.Step{Event: "The initial state.", Broken: step.Broken}
		if i > 0 {
			shown.Event = oneLine(t.sentence(i) + ". " + step.Note)
			shown.Actor = t.shownPointer(chord.To(step.Event.Node))
		}
		for _, n := range Present(step.State) {
			shown.Nodes = append(shown.Nodes, chord.Node{
				ID: chord.ID(t.ID(n.ID)), Successors: t.shown(n.Successors...),
				Predecessor: t.shownPointer(n.Predecessor), Pending: t.shownPointer(n.Pending),
			})
		}
		page.Steps = append(page.Steps, shown)
	}
	return web.WriteTrace(w, page)
}

// places returns the size of the circle to draw on. Identifiers of up to six
// bits keep their distances, as in the paper; others are spread evenly.
func (t *Trace) places() uint64 {
	if n := len(t.Steps[0].State.Nodes); t.IDs == nil || t.IDs[n-1] == chord.ID(n-1) {
		return uint64(n)
	}
	if width := bits.Len64(uint64(t.IDs[len(t.IDs)-1])); width <= 6 {
		return 1 << width
	}
	return 0
}

func (t *Trace) shown(ids ...chord.ID) (out []chord.ID) {
	for _, x := range ids {
		out = append(out, chord.ID(t.ID(x)))
	}
	return out
}

func (t *Trace) shownPointer(p chord.Pointer) chord.Pointer {
	if p.Valid {
		p.ID = chord.ID(t.ID(p.ID))
	}
	return p
}

func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }
