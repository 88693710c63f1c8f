package scenario

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/chordal/chordal/internal/check/model"
	"github.com/chordal/chordal/internal/check/trace"
)

// Result is a scenario played to its end.
type Result struct {
	Trace *trace.Trace
	// Surprises are the expectations that were not met, and the protocol's own
	// claims that broke although the scenario nowhere expects it.
	Surprises []string
}

// Play runs the scenario. It fails if the initial state cannot be made, or an
// event is not enabled.
func (s *Scenario) Play() (*Result, error) {
	p := s.protocol()
	start, err := s.initialState(p)
	if err != nil {
		return nil, err
	}
	watch, excused := s.watched(p)
	t := trace.New(p, start, watch)
	t.Title, t.IDs = cmp.Or(s.Title, "A scenario"), s.ids
	result := &Result{Trace: t}
	for _, st := range s.script {
		switch st.verb {
		case say:
			t.Last().Note += st.remark + "\n"
		case doEvent:
			e, err := s.choose(t, st)
			if err != nil {
				return nil, fmt.Errorf("line %d: %w", st.line, err)
			}
			t.Do(e)
		default:
			if why := s.unmet(t, st); why != "" {
				result.Surprises = append(result.Surprises, fmt.Sprintf("line %d: %s", st.line, why))
			}
		}
	}
	for _, claim := range model.Claims(p) {
		at := slices.IndexFunc(t.Steps, func(step trace.Step) bool { return slices.Contains(step.Broken, claim.Name) })
		if at < 0 || excused[claim.Name] {
			continue
		}
		when := fmt.Sprint("by event ", at)
		if at == 0 {
			when = "from the start"
		}
		result.Surprises = append(result.Surprises, fmt.Sprintf(`%s is broken %s, and no line says "expect broken %[1]s"`, claim.Name, when))
	}
	return result, nil
}

// watched returns the protocol's claims and whatever else the scenario names,
// and which of them it expects to break.
func (s *Scenario) watched(p model.Protocol) (watch []model.Property, excused map[string]bool) {
	watch, excused = model.Claims(p), map[string]bool{}
	for _, st := range s.script {
		for _, property := range st.properties {
			excused[property.Name] = excused[property.Name] || st.verb == expectBroken
			if !slices.ContainsFunc(watch, property.Is) {
				watch = append(watch, property)
			}
		}
	}
	return watch, excused
}

// choose returns the one enabled event that the statement describes.
func (s *Scenario) choose(t *trace.Trace, st statement) (model.Event, error) {
	kind, err := model.FindKind(t.Protocol, st.event)
	if err != nil {
		return model.Event{}, err
	}
	x, state := s.rank(st.node.ID), t.Last().State
	enabled := t.Protocol.Enabled(state, nil)
	if state.Nodes[x].IsMember() {
		enabled = append(enabled, model.Event{Kind: model.Crash, Node: x, Peer: x})
	}
	var options []string
	var chosen []model.Event
	for _, e := range enabled {
		if e.Node == x && e.Kind == kind && !slices.Contains(options, t.Event(e)) {
			options = append(options, t.Event(e))
			if !st.peer.Valid || e.Peer == s.rank(st.peer.ID) {
				chosen = append(chosen, e)
			}
		}
	}
	switch {
	case len(chosen) == 1:
		return chosen[0], nil
	case len(options) == 0:
		return model.Event{}, fmt.Errorf("%v cannot happen at node (%s); it needs that %s", kind, t.Node(&state.Nodes[x]), kind.Guard())
	default:
		return model.Event{}, fmt.Errorf(`here this event must be "%s"`, strings.Join(options, `" or "`))
	}
}

// unmet says how the latest state differs from an expectation, or returns "".
func (s *Scenario) unmet(t *trace.Trace, st statement) string {
	view := model.View{State: t.Last().State}
	switch st.verb {
	case expectNode:
		want := s.renumber(st.node)
		if got := &view.Nodes[want.ID]; !model.SameNode(got, &want) {
			return fmt.Sprintf("the node is (%s), not (%s)", t.Node(got), t.Node(&want))
		}
	case expectIdeal:
		if !view.Ideal() {
			return "the network is not ideal"
		}
	case expectNotIdeal:
		if view.Ideal() {
			return "the network is ideal"
		}
	case expectError:
		if view.Sum() != st.sum {
			return fmt.Sprintf("the error is %d, not %d", view.Sum(), st.sum)
		}
	default:
		var wrong []string
		for _, p := range st.properties {
			if broken := slices.Contains(t.Last().Broken, p.Name); broken && st.verb == expectHolds {
				wrong = append(wrong, p.Name+" is broken")
			} else if !broken && st.verb == expectBroken {
				wrong = append(wrong, p.Name+" holds")
			}
		}
		return strings.Join(wrong, ", and ")
	}
	return ""
}
