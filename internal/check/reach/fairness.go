package reach

import (
	"context"
	"math"
	"slices"

	"github.com/chordal/chordal/internal/check/model"
)

// A run that never becomes ideal ends up going round within one strongly
// connected component of the repair graph. It can do so fairly if each duty that
// it owes can be done without leaving the component.
//
// Under strong fairness, a component that owes a duty it cannot do may still
// hold a smaller, fair one that avoids the states in which that duty is enabled.
// So those states are dropped, and the rest is split into components again.

// Marks of states. Any other is a state's depth-first number.
const (
	unseen  index = 0
	current index = math.MaxUint32 - 1 // in the component being judged
	closed  index = math.MaxUint32     // in a component already judged, or ideal
)

type trapFinder struct {
	*graph
	fairness model.Fairness
	marks    []index
	// trap is the fair component that is nearest to the initial state, in order.
	trap []index
}

// checkRuns gives a trace to each goal that has a fair run which is never ideal.
func (s *search) checkRuns(ctx context.Context) error {
	for _, g := range s.goals {
		if !g.wantsRuns() {
			continue
		}
		trap, err := findTrap(ctx, s.graph, g.Fairness)
		if err != nil {
			return err
		}
		if trap != nil {
			g.trace = s.lasso(g, trap)
		}
	}
	return nil
}

func findTrap(ctx context.Context, g *graph, fairness model.Fairness) ([]index, error) {
	f := &trapFinder{graph: g, fairness: fairness, marks: make([]index, g.vertices.len)}
	for v := range index(len(f.marks)) {
		if f.idle(v) == idealVertex {
			f.marks[v] = closed
		}
	}
	var t tarjan
	for v := range index(len(f.marks)) {
		if v%runLength == 0 && ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		f.split(&t, v)
	}
	return f.trap, nil
}

// tarjan holds the stacks of Tarjan's algorithm, which cannot be the goroutine's:
// paths may be millions of states long.
type tarjan struct {
	open  []index // seen, and not yet in a component
	calls []call
}

type call struct {
	v, low    index
	edge, end int
}

// split judges each component among the unseen states that root reaches. A
// state's depth-first number is its height in the open stack.
func (f *trapFinder) split(t *tarjan, root index) {
	enter := func(v index) {
		t.open = append(t.open, v)
		f.marks[v] = index(len(t.open))
		begin, end := f.span(v)
		t.calls = append(t.calls, call{v, f.marks[v], begin, end})
	}
	if f.marks[root] == unseen {
		enter(root)
	}
	for len(t.calls) > 0 {
		c := &t.calls[len(t.calls)-1]
		if c.edge < c.end {
			if to := f.edges.at(c.edge).to(); f.marks[to] == unseen {
				enter(to)
			} else {
				c.low = min(c.low, f.marks[to])
				c.edge++
			}
			continue
		}
		t.calls = t.calls[:len(t.calls)-1]
		if height := f.marks[c.v]; c.low < height {
			caller := &t.calls[len(t.calls)-1]
			caller.low = min(caller.low, c.low)
		} else {
			f.judge(t.open[height-1:])
			t.open = t.open[:height-1]
		}
	}
}

// judge looks for a fair cycle within a component, and closes its states.
func (f *trapFinder) judge(component []index) {
	f.mark(component, current)
	var done, sometimes duties
	always := allDuties
	for _, v := range component {
		enabled := f.idle(v)
		done |= enabled
		for to, duty := range f.from(v) {
			enabled |= duty
			if f.marks[to] == current {
				done |= duty
			}
		}
		sometimes, always = sometimes|enabled, always&enabled
	}
	f.mark(component, closed)

	owed := sometimes
	if f.fairness == model.Weak {
		owed = always
	}
	switch {
	case owed&^done == 0:
		if f.trap == nil || slices.Min(component) < f.trap[0] {
			f.trap = slices.Sorted(slices.Values(component))
		}
	case always&^done == 0:
		// Edges out of a component lead only to closed states, so the search
		// below stays among those that are reopened here.
		for _, v := range component {
			if f.enabled(v)&^done == 0 {
				f.marks[v] = unseen
			}
		}
		var t tarjan
		for _, v := range component {
			f.split(&t, v)
		}
	}
}

func (f *trapFinder) mark(states []index, mark index) {
	for _, v := range states {
		f.marks[v] = mark
	}
}
