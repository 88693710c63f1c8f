package trace

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/check/model"
)

func sample(t *testing.T) *Trace {
	p := model.Shipped()
	start, err := p.Start(3, 1, []chord.ID{0, 2})
	if err != nil {
		t.Fatal(err)
	}
	run := New(p, start, model.Named("ConnectedAppendages"))
	run.Title, run.IDs = `A "short" run`, []chord.ID{7, 10, 19}
	run.Do(model.Event{Kind: model.JoinLookup, Node: 1, Peer: 2})
	run.Do(model.Event{Kind: model.Join, Node: 1, Peer: 2})
	run.Last().Note = "A remark.\n"
	run.Do(model.Event{Kind: model.Crash, Node: 2, Peer: 2})
	return run
}

func TestStory(t *testing.T) {
	const want = `A "short" run

At the start:
     7 successors 19 predecessor 19 (base)
     19 successors 7 predecessor 7 (base)

  1. 10 wants to join, looks up its successor and is told 19
       pending: none -> 19
  2. 10 joins before 19
       successors: none -> 19; pending: 19 -> none
     | A remark.
  3. 19 fails, whatever the operating assumptions say
     ! ConnectedAppendages is broken; it claims that each appendage reaches the ring

At the end:
     7 successors 19 predecessor 19 (base; appendage; lists the dead 19)
     10 successors 19 (appendage; lists the dead 19)
`
	if got := sample(t).Story(); got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestJSONHasOneElementForEachEvent(t *testing.T) {
	events := sample(t).JSON().Trace
	const want = `{"event":"Join","node":10,"peer":19,"text":"10 joins before 19","after":{"id":10,"successors":[19],"predecessor":null,"pending":null}}`
	if got, err := json.Marshal(events[1]); err != nil || len(events) != 3 || string(got) != want {
		t.Errorf("%d events; the second is %s, %v", len(events), got, err)
	}
}

func TestDrawings(t *testing.T) {
	var dot, page strings.Builder
	if err := sample(t).WriteGraphviz(&dot); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{
		`label="A \"short\" run"`,
		"s2_1 -> s2_2 [style=solid, color=red3, penwidth=2.5]",
		"s3_1 -> s3_2 [style=solid]",
		`"3. 19 Crash\nConnectedAppendages is broken"`,
	} {
		if !strings.Contains(dot.String(), want) {
			t.Errorf("the Graphviz lacks %s:\n%s", want, &dot)
		}
	}
	if err := sample(t).WriteHTML(&page); err != nil || !strings.Contains(page.String(), "10 joins before 19. A remark.") {
		t.Errorf("the page lacks the second event: %v", err)
	}
}
