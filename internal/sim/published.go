package sim

import (
	"context"
	"fmt"
	"math"
	"time"
)

// The published figures are from Stoica et al., "Chord: A Scalable Peer-to-peer
// Lookup Protocol for Internet Applications", IEEE/ACM Transactions on
// Networking, 2003. Its tables are for this size of ring and list.
const (
	PublishedNodes      = 1000
	PublishedSuccessors = 20
)

func publishedTiming() timing {
	return timing{delay: 50 * time.Millisecond, timeout: 500 * time.Millisecond, stabilize: 30 * time.Second, periodic: true}
}

func comparedTable(title string, o Options) *Table {
	t := &Table{Title: fmt.Sprintf("%s: %d nodes, r = %d, %d lookups a row, seed %d", title, o.Nodes, o.Successors, o.Lookups, o.Seed)}
	if o.Nodes != PublishedNodes || o.Successors != PublishedSuccessors {
		t.Notes = append(t.Notes, fmt.Sprintf("The published columns are for %d nodes and r = %d, so they do not compare with this run.", PublishedNodes, PublishedSuccessors))
	}
	return t
}

// Paths measures lookups in ideal rings of up to o.Nodes, beside the published formula.
func Paths(ctx context.Context, o Options) (*Table, error) {
	t := &Table{
		Title:   fmt.Sprintf("Path length: r = %d, %d lookups a row, seed %d", o.Successors, o.Lookups, o.Seed),
		Columns: []Column{{"nodes", "%d"}, {"path", "%.2f"}, {"published_path", "%.2f"}, {"wrong", "%d"}},
		Plots:   []Plot{{Title: "Mean path length", Series: []int{1, 2}, LogX: true}},
		Notes: []string{"The published path is log2(N)/2 - log2(r)/2 + 1. Both count the members asked up to the key's predecessor. " +
			"The formula is an estimate for long lists: it always adds a last hop within the list, so it is too high for short ones."},
	}
	var sizes []int
	for n := 8; n < o.Nodes; n *= 2 {
		if n > 2*o.Successors {
			sizes = append(sizes, n)
		}
	}
	sizes = append(sizes, o.Nodes)
	for i, n := range sizes {
		o.progress(i, len(sizes))
		w := newWorld(ctx, o.Seed, n, o.Successors, publishedTiming())
		w.timeout = time.Minute // so that no live member is ever late
		w.settled(w.hosts)
		tally := w.lookups(o.Lookups, w.delay)
		if w.close(); ctx.Err() != nil {
			return nil, ctx.Err()
		}
		t.add(n, tally.mean(tally.hops), math.Log2(float64(n)/float64(o.Successors))/2+1, tally.wrong)
		if tally.wrong > 0 {
			t.Failures = append(t.Failures, fmt.Sprintf("%d lookups in an ideal ring of %d were wrong or failed", tally.wrong, n))
		}
	}
	return t, nil
}

// Failures repeats Table II: a fraction of the nodes fails at once, and nothing is repaired.
func Failures(ctx context.Context, o Options) (*Table, error) {
	t := comparedTable("Table II, failures without repair", o)
	t.Columns = []Column{
		{"failed", "%.1f"}, {"path", "%.2f"}, {"published_path", "%.2f"},
		{"timeouts_on_the_way", "%.2f"}, {"published_timeouts", "%.2f"}, {"all_timeouts", "%.2f"}, {"wrong", "%d"},
	}
	t.Notes = append(t.Notes, "Our lookup also checks that its answer is live. With a fraction f dead, that costs f/(1-f) more timeouts, "+
		"which are the difference between all timeouts and those on the way to the key.")
	t.Plots = []Plot{{Title: "Mean path length", Series: []int{1, 2}}, {Title: "Mean timeouts", Series: []int{3, 4}}}
	rows := []struct{ failed, path, timeouts float64 }{
		{0, 3.84, 0}, {0.1, 4.03, 0.60}, {0.2, 4.22, 1.17}, {0.3, 4.44, 2.02}, {0.4, 4.69, 3.23}, {0.5, 5.09, 5.10},
	}
	for i, published := range rows {
		o.progress(i, len(rows))
		w := newWorld(ctx, o.Seed, o.Nodes, o.Successors, publishedTiming())
		w.timeout = time.Minute // so that only the dead time out
		w.settled(w.hosts)
		for _, h := range w.shuffled()[:int(published.failed*float64(o.Nodes))] {
			w.crash(h)
		}
		tally := w.lookups(o.Lookups, w.delay)
		if w.close(); ctx.Err() != nil {
			return nil, ctx.Err()
		}
		t.add(published.failed, tally.mean(tally.hops), published.path, tally.mean(tally.onWay), published.timeouts, tally.mean(tally.timeouts), tally.wrong)
	}
	return t, nil
}

// Churn repeats Table III: nodes join and leave while lookups go on, one a second.
func Churn(ctx context.Context, o Options) (*Table, error) {
	t := comparedTable("Table III, joins and leaves", o)
	t.Columns = []Column{
		{"per_second", "%.2f"}, {"path", "%.2f"}, {"published_path", "%.2f"},
		{"wrong_per_10000", "%.0f"}, {"published_wrong", "%.0f"}, {"wrong_by_late_reply", "%.0f"},
	}
	t.Notes = append(t.Notes, "Our errors hardly depend on the rate. A lookup checks its answer and follows predecessors back, so it finds a newcomer, "+
		"and passes over a leaver, before any list is repaired. The price is that 5 in 10,000 round trips outlast the timeout, and a live owner is then passed over too. "+
		"Leaves here are crashes, with no goodbye.")
	t.Plots = []Plot{{Title: "Mean path length", Series: []int{1, 2}}, {Title: "Wrong or failed lookups per 10,000", Series: []int{3, 4}}}
	rows := []struct{ rate, path, wrong float64 }{{0.05, 3.90, 0}, {0.10, 3.83, 0}, {0.20, 3.81, 5}, {0.30, 3.91, 8}, {0.40, 4.06, 15}}
	for i, published := range rows {
		o.progress(i, len(rows))
		w := newWorld(ctx, o.Seed, 2*o.Nodes, o.Successors, publishedTiming())
		hosts := w.shuffled()
		w.settled(hosts[:o.Nodes])
		for _, h := range hosts[:o.Nodes] {
			h.life.maintain()
		}
		w.turnOver(hosts[o.Nodes:], time.Duration(float64(time.Second)/published.rate))
		tally := w.lookups(o.Lookups, time.Second)
		if w.close(); ctx.Err() != nil {
			return nil, ctx.Err()
		}
		t.add(published.rate, tally.mean(tally.hops), published.path, 10_000*tally.mean(tally.wrong), published.wrong, 10_000*tally.mean(tally.late))
	}
	return t, nil
}

// turnOver replaces a random member at random times, for ever. A host that has
// left goes to the back of the spare ones.
func (w *world) turnOver(spare []*host, gap time.Duration) {
	w.after(w.exponential(gap), func() {
		if leaver := w.anyMember(); w.memberFrom(w.rank(leaver.ID)+1, +1) != leaver {
			w.boot(spare[0]).join()
			w.crash(leaver)
			spare = append(spare[1:], leaver)
		}
		w.turnOver(spare, gap)
	})
}
