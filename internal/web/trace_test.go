package web_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/web"
)

const markup = `</script><img src=x onerror="console.error('ran')"><!--&amp;`

// joinTrace is 10 joining between 7 and 19 and then failing, by the real events.
func joinTrace() web.Trace {
	nodes := []chord.Node{
		{ID: 7, Successors: []chord.ID{19, 44}, Predecessor: chord.To(44)},
		{ID: 10},
		{ID: 19, Successors: []chord.ID{44, 7}, Predecessor: chord.To(7)},
		{ID: 44, Successors: []chord.ID{7, 19}, Predecessor: chord.To(19)},
	}
	trace := web.Trace{Title: "10 joins between 7 and 19", Summary: "It fails again before 44 has heard of it.", Base: []chord.ID{7, 19, 44}, R: 2, Places: 64}
	record := func(actor chord.Pointer, event string, broken ...string) {
		state := slices.Clone(nodes)
		for i := range state {
			state[i].Successors = slices.Clone(state[i].Successors)
		}
		trace.Steps = append(trace.Steps, web.Step{Event: event, Actor: actor, Nodes: state, Broken: broken})
	}
	n7, n10, n19 := &nodes[0], &nodes[1], &nodes[2]
	record(chord.Pointer{}, "")
	n10.JoinLookup(19)
	record(chord.To(10), "10 looks up its successor, and is told 19.")
	n10.Join(n19)
	record(chord.To(10), "10 joins.")
	n19.Rectify(10, true)
	record(chord.To(19), "19 is notified by 10.")
	n7.StabilizeFromOldSuccessor(n19)
	record(chord.To(7), "7 stabilizes, and hears of 10.")
	n7.StabilizeFromNewSuccessor(n10)
	record(chord.To(7), "7 adopts 10.")
	n10.Fail()
	record(chord.To(10), "10 fails.", "Ideal")
	return trace
}

func TestWriteTraceIsSelfContained(t *testing.T) {
	trace := joinTrace()
	trace.Title, trace.Steps[1].Event = markup, markup
	var page strings.Builder
	if err := web.WriteTrace(&page, trace); err != nil {
		t.Fatal(err)
	}
	for _, banned := range []string{"<img", "\nimport ", `src="`, "url(", `rel="stylesheet"`} {
		if strings.Contains(page.String(), banned) {
			t.Errorf("the page contains %q", banned)
		}
	}
	if !strings.Contains(page.String(), "7 adopts 10.") {
		t.Error("the page lacks an event")
	}
}

func TestWriteTraceRefusesWhatItCannotDraw(t *testing.T) {
	for want, spoil := range map[string]func(*web.Trace){
		"at least its initial state":             func(t *web.Trace) { t.Steps = nil },
		"6 events cannot end in a loop of 7":     func(t *web.Trace) { t.Loop = 7 },
		"cannot end in a loop of -1":             func(t *web.Trace) { t.Loop = -1 },
		"identifier 44 is not on a circle of 44": func(t *web.Trace) { t.Places = 44 },
	} {
		trace := joinTrace()
		spoil(&trace)
		var page strings.Builder
		if err := web.WriteTrace(&page, trace); err == nil || !strings.Contains(err.Error(), want) || page.Len() > 0 {
			t.Errorf("wrote %d bytes with error %v, want none and %q", page.Len(), err, want)
		}
	}
}
