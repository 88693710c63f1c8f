package trace

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/chordal/chordal/chord"
)

// The drawing is a grid of panels, one for each state. Lengths are in inches.
const (
	panelsPerRow = 4
	panelWidth   = 4.0
	panelHeight  = 4.2
	radius       = 1.2
)

// WriteGraphviz draws each state as the paper does: first successors solid,
// later ones dashed, predecessors dotted. What an event changed is bold and red.
func (t *Trace) WriteGraphviz(w io.Writer) error {
	var b strings.Builder
	fmt.Fprintf(&b, "digraph trace {\n\tlayout=neato; splines=true; pad=0.3; labelloc=t; fontsize=18; fontname=Helvetica; label=%s\n", quote(t.Title))
	b.WriteString("\tnode [shape=circle, width=0.45, fontname=Helvetica, fontsize=12]\n\tedge [arrowsize=0.7]\n")
	for i := range t.Steps {
		t.panel(&b, i)
	}
	b.WriteString("}\n")
	_, err := io.WriteString(w, b.String())
	return err
}

func (t *Trace) panel(b *strings.Builder, i int) {
	s, before := t.Steps[i].State, t.Steps[max(i-1, 0)].State
	x, y := float64(i%panelsPerRow)*panelWidth, float64(-(i/panelsPerRow))*panelHeight
	caption := "start"
	if i > 0 {
		caption = fmt.Sprintf("%d. %s", i, t.Event(t.Steps[i].Event))
	}
	if i >= len(t.Steps)-t.Loop {
		caption += "\n(repeats for ever)"
	}
	for _, name := range t.Steps[i].Broken {
		caption += "\n" + name + " is broken"
	}
	fmt.Fprintf(b, "\n\tcaption%d [shape=plaintext, pos=\"%.2f,%.2f!\", label=%s]\n", i, x, y-radius-0.7, quote(caption))

	for _, n := range s.Nodes {
		look := ""
		if slices.Contains(s.Base, n.ID) {
			look += ", shape=doublecircle"
		}
		if !n.IsMember() {
			look += ", style=dashed, color=gray60, fontcolor=gray60"
		}
		sin, cos := math.Sincos(2 * math.Pi * float64(n.ID) / float64(len(s.Nodes)))
		fmt.Fprintf(b, "\ts%d_%d [label=%d, pos=\"%.2f,%.2f!\"%s]\n", i, uint64(n.ID), t.ID(n.ID), x+radius*sin, y+radius*cos, look)
	}
	for _, n := range s.Nodes {
		was := &before.Nodes[n.ID]
		arrow := func(to chord.ID, look string, changed bool) {
			if changed {
				look += ", color=red3, penwidth=2.5"
			}
			fmt.Fprintf(b, "\ts%d_%d -> s%d_%d [%s]\n", i, uint64(n.ID), i, uint64(to), look)
		}
		for k, to := range n.Successors {
			look := "style=dashed"
			if k == 0 {
				look = "style=solid"
			}
			arrow(to, look, k >= len(was.Successors) || was.Successors[k] != to)
		}
		if n.Predecessor.Valid {
			arrow(n.Predecessor.ID, "style=dotted", n.Predecessor != was.Predecessor)
		}
		if n.Pending.Valid {
			arrow(n.Pending.ID, `style=dotted, arrowhead=odot, headlabel="?"`, n.Pending != was.Pending)
		}
	}
}

func quote(text string) string {
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`).Replace(text) + `"`
}
