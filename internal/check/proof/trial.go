package proof

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/check/model"
	"github.com/chordal/chordal/internal/check/trace"
)

// ErrNoCounterexample ends a search of the trial invariant that found nothing.
// That proves nothing, because it tries only some states.
var ErrNoCounterexample = errors.New("no counterexample among the states without predecessors; try more nodes")

// RefuteTrial searches for a state that satisfies the eight conjuncts of the
// trial invariant in the paper's Appendix A, and an event after which it does
// not. It returns them as a trace, with the number of states tried, or else the
// reason that it gave up.
//
// There is no stable base. A ring of fewer than r+1 members is bound to repeat
// an entry, which is no news, so both states must have at least that many.
func RefuteTrial(ctx context.Context, c Config) (*trace.Trace, int64, error) {
	t := trial{ctx: ctx, protocol: c.Protocol, conjuncts: model.Named(
		"AtLeastOneRing", "AtMostOneRing", "OrderedRing", "ConnectedAppendages",
		"NoDuplicates", "OrderedSuccessorLists", "NoConflictingDates", "NoEjects")}
	for n := c.Successors + 1; n <= c.Nodes; n++ {
		t.state, t.choices = model.NewState(n, c.Successors, nil), nil
		for x := range chord.ID(n) {
			lists := listsWhere(x, n, c.Successors, func(n *chord.Node) bool { return n.NoDuplicates() && n.OrderedSuccessorLists() })
			t.choices = append(t.choices, append(lists, chord.Node{ID: x}))
		}
		if found, err := t.extend(0); found != nil || err != nil {
			return found, t.cases, err
		}
	}
	return nil, t.cases, ErrNoCounterexample
}

type trial struct {
	ctx       context.Context
	protocol  model.Protocol
	conjuncts []model.Property
	choices   [][]chord.Node
	state     *model.State
	cases     int64
}

func (t *trial) extend(x int) (*trace.Trace, error) {
	if x == len(t.choices) {
		if t.cases++; t.ctx.Err() != nil {
			return nil, context.Cause(t.ctx)
		}
		return t.refutation(), nil
	}
	for _, t.state.Nodes[x] = range t.choices[x] {
		if found, err := t.extend(x + 1); found != nil || err != nil {
			return found, err
		}
	}
	return nil, nil
}

func (t *trial) refutation() *trace.Trace {
	if t.state.Ring().Len() <= t.state.R || len(model.Broken(t.conjuncts, nil, model.Event{}, t.state)) > 0 {
		return nil
	}
	for _, e := range t.protocol.Enabled(t.state, nil) {
		run := trace.New(t.protocol, t.state, t.conjuncts)
		run.Do(e)
		if last := run.Last(); len(last.Broken) > 0 && last.State.Ring().Len() > t.state.R {
			run.Title = fmt.Sprintf("The trial invariant is not inductive: one event breaks %s", strings.Join(last.Broken, " and "))
			return run
		}
	}
	return nil
}
