//go:build system

package web_test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/report"
	"github.com/chordal/chordal/internal/web"
)

// TestSystemPages shares one Chromium, which costs more to start than any of these to run.
func TestSystemPages(t *testing.T) {
	browser := newBrowser(t)
	for _, c := range []struct {
		name string
		run  func(context.Context, *testing.T)
	}{
		{"four members, by keyboard", fourMembers},
		{"damage is named", damageIsNamed},
		{"two hundred members", twoHundredMembers},
		{"markup stays text", markupStaysText},
		{"a trace plays", tracePlays},
		{"a lasso goes round", lassoGoesRound},
	} {
		t.Run(c.name, func(t *testing.T) { c.run(browser, t) })
	}
}

func arrow(from, to string) string { return from + ">" + to }

func fourMembers(browser context.Context, t *testing.T) {
	ring := idealSurvey(4, 64, "127.0.0.1:740%d")
	m := ring.Members
	p := open(browser, t, newStage(t, ring).URL)
	p.text("#verdict strong", "Healthy")
	p.arrows("successor", arrow(m[0].ID, m[1].ID), arrow(m[1].ID, m[2].ID), arrow(m[2].ID, m[3].ID), arrow(m[3].ID, m[0].ID))
	p.count("#ring .later", 8)
	p.count("#ring .node.base", 4)
	p.count("#ring .shard.healthy", 64)
	p.text("#members tr:first-child .number", fmt.Sprint(m[0].Replicas), fmt.Sprint(m[0].Leads), fmt.Sprint(3*m[0].Replicas, " MiB"))
	p.inspect("4")

	p.press(kb.Tab + kb.ArrowLeft)
	p.text("#selection-title", m[3].Address)
	p.arrows("finger", arrow(m[3].ID, m[1].ID))
	p.arrows("strong.predecessor", arrow(m[3].ID, m[2].ID))
	p.press(kb.Tab + kb.Tab + kb.ArrowDown)
	p.text("#members :focus", m[0].Address)
	p.text("#selection-title", m[0].Address)
	p.press(kb.Escape)
	p.count("#ring .chosen", 0)
}

func damageIsNamed(browser context.Context, t *testing.T) {
	ring := idealSurvey(12, 64, "kv%d.example.com:7400")
	m := ring.Members
	s := newStage(t, ring)
	p := open(browser, t, s.URL)
	p.count("#members tr", 12)
	p.count(".checks .broken, .checks .unmet", 0)
	p.inspect("12")

	s.survey.Store(new(damaged(ring)))
	p.text("#verdict span:last-child", "Needs attention: 2 shards have lost their majority; run chordal recover.")
	p.each("#ring .dead", "e.dataset.id", m[7].ID)
	p.each("#ring .appendage", "e.dataset.id", m[3].ID)
	p.each("#invariants .broken", "e.textContent.includes('BaseNotSkipped')", "true")
	p.count("#assumptions .broken", 1)
	p.text("#shards li", "52 shards healthy", "6 shards misplaced", "4 shards under-replicated", "2 shards unavailable")
	p.inspect("12-damaged")

	p.click(fmt.Sprintf("#ring [data-id=%q]", m[6].ID))
	p.text("#pointers .bad", "not answering")
	p.inspect("12-selected")

	p.failingRequests = true
	s.survey.Store(nil)
	p.text("#verdict span:last-child", "This node cannot survey the ring: waiting for 127.0.0.1:7401.")
	p.inspect("12-failing")
	s.survey.Store(&ring)
	p.text("#verdict strong", "Healthy")
}

// hopsOf returns the arrows that should show a lookup's hops.
func hopsOf(lookup report.Lookup) []string {
	var hops []string
	for i, to := range lookup.Path[1:] {
		hops = append(hops, arrow(lookup.Path[i].ID, to.ID))
	}
	return hops
}

func twoHundredMembers(browser context.Context, t *testing.T) {
	ring := idealSurvey(200, 1024, "10.0.3.%d:7400")
	ring.ShardList[700].State = report.ShardUnavailable
	ring.Verdict, ring.Reason, ring.Shards.Available = report.Repairing, "1 shard is electing a leader", 1023
	p := open(browser, t, newStage(t, ring).URL)
	p.count("#ring .node", 200)
	p.each("#ring .shard", "e.textContent.split('\\n')[0]", "shards 0 to 699: healthy", "shard 700: unavailable", "shards 701 to 1023: healthy")
	p.inspect("200")

	p.find("user:42")
	p.arrows("hop", hopsOf(halving(ring, "user:42"))...)
	p.inspect("200-lookup")

	p.find(kb.Backspace)
	p.count("#ring .hop, #ring .key, #lookup *", 0)
	p.focus("#ring")
	p.press(kb.ArrowLeft)
	p.count("#ring .finger", 7)
	p.count("#ring .later", 2)
	p.each("#table", "e.scrollTop > 0", "true")
	p.inspect("200-selected")
}

func markupStaysText(browser context.Context, t *testing.T) {
	ring := idealSurvey(4, 64, markup+"%d")
	ring.Reason, ring.Notes, ring.Violations = markup, []string{markup}, []string{markup}
	s := newStage(t, ring)
	p := open(browser, t, s.URL)
	p.text("#notes li", markup)
	p.click("#members button")
	p.text("#selection-title", ring.Members[0].Address)
	for _, key := range []string{markup, "..", "a/b?c#d", " 1+1=%2 ", "é"} {
		p.find(key)
		p.text("#lookup .literal", key)
		if got := *s.key.Load(); got != key {
			t.Errorf("typed %q, but the node was asked for %q", key, got)
		}
	}
	p.count("img", 0)

	trace := joinTrace()
	trace.Title, trace.Summary, trace.Names = markup, markup, map[chord.ID]string{7: markup}
	trace.Steps[0].Event, trace.Steps[0].Broken = markup, []string{markup}
	p = openTrace(browser, t, trace)
	p.text(`h1, #summary, #event, #ring [data-id="7"] text`, markup, markup, markup, markup)
	p.count("img", 0)
}

func openTrace(browser context.Context, t *testing.T, trace web.Trace) *tab {
	t.Helper()
	var page bytes.Buffer
	if err := web.WriteTrace(&page, trace); err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(t.TempDir(), "trace.html")
	if err := os.WriteFile(path, page.Bytes(), 0o600); err != nil {
		t.Fatal(err)
	}
	return open(browser, t, "file://"+path)
}

func tracePlays(browser context.Context, t *testing.T) {
	p := openTrace(browser, t, joinTrace())
	p.text("#position", "Start · 6 events")
	p.arrows("changed")
	p.each("#ring .outside", "e.dataset.id", "10")

	p.click("#forward")
	p.arrows("changed.pending", "10>19")
	p.press(kb.ArrowRight + kb.ArrowRight)
	p.text("#event", "19 is notified by 10.")
	p.arrows("changed", "19>10")
	p.text("#changes li", "19’s predecessor: 7 → 10")
	p.each("#ring .appendage", "e.dataset.id", "10")
	p.inspect("trace-join")

	p.click(`[data-step="4"]`)
	p.click("#play")
	p.text("#event", "10 fails.")
	p.text("#play", "Play")
	p.each("#broken li", "e.textContent.includes('Ideal')", "true")
	p.each("#ring .dead", "e.dataset.id", "10")
	p.inspect("trace-end")

	p.click("#back")
	p.arrows("changed", "7>10", "7>19")
	p.count("#broken li, #ring .dead, #ring .appendage", 0)
}

// lassoGoesRound has the shapes of original Chord: short lists, and pointers to oneself.
func lassoGoesRound(browser context.Context, t *testing.T) {
	const big = 1<<63 + 1 // too large for a JavaScript number
	nodes := []chord.Node{
		{ID: 0, Successors: []chord.ID{0, 0}, Predecessor: chord.To(0)},
		{ID: 1, Successors: []chord.ID{2}},
		{ID: 2, Successors: []chord.ID{0}},
		{ID: big, Successors: []chord.ID{2, 0}, Predecessor: chord.To(1)},
	}
	step := web.Step{Event: "1 stabilizes.", Actor: chord.To(1), Nodes: nodes, Broken: []string{"OrderedMerges"}}
	p := openTrace(browser, t, web.Trace{
		Title: "A lasso", R: 2, Loop: 2, Names: map[chord.ID]string{big: "z"}, Steps: slices.Repeat([]web.Step{step}, 4),
	})
	p.arrows("successor", "0>0", "1>2", "2>0", "9223372036854775809>2")
	p.press(kb.End)
	p.text("#position", "Event 3 of 3 · events 2 to 3 repeat for ever")
	p.press(kb.ArrowRight)
	p.text("#position", "Event 2 of 3 · events 2 to 3 repeat for ever")
	p.inspect("trace-lasso")
}
