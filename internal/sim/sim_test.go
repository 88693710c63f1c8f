package sim

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func passing(t *testing.T, experiment func(context.Context, Options) (*Table, error), o Options) *Table {
	t.Helper()
	table, err := experiment(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	for _, failure := range table.Failures {
		t.Error(failure)
	}
	return table
}

// column returns a column's values by name.
func (t *Table) column(name string) (values []float64) {
	k := slices.IndexFunc(t.Columns, func(c Column) bool { return c.Name == name })
	for _, row := range t.Rows {
		values = append(values, number(row[k]))
	}
	return values
}

func (t *Table) expectNear(test *testing.T, ours, theirs string, within float64) {
	test.Helper()
	if a, b := t.column(ours), t.column(theirs); !slices.EqualFunc(a, b, func(a, b float64) bool { return math.Abs(a-b) <= within }) {
		test.Errorf("%s is %.2f, and %s is %.2f", ours, a, theirs, b)
	}
}

func runs(n int) int {
	if testing.Short() {
		return max(1, n/10)
	}
	return n
}

func TestSeededRuns(t *testing.T) {
	for _, o := range []Options{
		{Nodes: 4, Successors: 2, Runs: 40}, {Nodes: 12, Successors: 2, Runs: 30}, {Nodes: 30, Successors: 3, Runs: 10}, {Nodes: 300, Successors: 5, Runs: 1},
	} {
		o.Runs = runs(o.Runs)
		table := passing(t, Run, o)
		if checks := table.column("invariant_checks"); checks[0] == 0 || checks[1] == 0 || slices.Contains(table.column("pointer_changes"), 0) {
			t.Errorf("%+v: a phase did nothing, or went unchecked: %v", o, table.Rows)
		}
	}
}

// The ends of a long arc must find each other again directly. Walking there a
// predecessor at a time would take as long as the arc is.
func TestALongArcMergesWithinTenSeconds(t *testing.T) {
	if testing.Short() {
		t.Skip("needs a large ring")
	}
	w := newWorld(t.Context(), 1, 2000, 3, shipped())
	defer w.close()
	w.delay *= 5
	w.settled(w.hosts)
	for i, h := range w.hosts {
		h.side = min(i/600, 1)
		h.life.maintain()
	}
	w.run(4 * time.Second)
	for _, h := range w.hosts {
		h.side = 0
	}
	if w.ideal() || !w.runUntil(10*time.Second, w.ideal) {
		t.Error("the ring did not split, or did not merge")
	}
}

func TestASeedReplaysItsRun(t *testing.T) {
	o := Options{Seed: 7, Nodes: 20, Successors: 3, Runs: 1}
	first, again := passing(t, Run, o), passing(t, Run, o)
	o.Seed++
	if other := passing(t, Run, o); !reflect.DeepEqual(first, again) || reflect.DeepEqual(first.Notes, other.Notes) {
		t.Errorf("seed 7: %v\nagain: %v\nseed 8: %v", first, again, other)
	}
}

func TestARunCanFail(t *testing.T) {
	for want, p := range map[string]phase{
		// Timeouts that lie make members skip live founders.
		"BaseNotSkipped": {"loss said to be harmless", true, (*world).lose},
		"not ideal": {"a partition without healing", false, func(w *world) {
			for _, h := range w.hosts[:10] {
				h.side = 1
			}
			w.run(faultsLast)
		}},
		"were wrong": {"loss that never ends", false, func(w *world) { w.setLoss(0.3) }},
	} {
		table, err := run(t.Context(), Options{Seed: 1, Nodes: 20, Successors: 5, Runs: 1}, []phase{phases()[0], p})
		if err != nil || len(table.Failures) != 1 || !strings.Contains(table.Failures[0], want) || !strings.Contains(table.Failures[0], "--seed 1") {
			t.Errorf("%s: got %q, %v; want %q", p.name, table.Failures, err, want)
		}
	}
}

func TestBrokenGraphsHeal(t *testing.T) {
	table := passing(t, Heal, Options{Seed: 1, Nodes: 24, Successors: 2, Runs: runs(20)})
	if healed, unaided := table.column("healed"), table.column("healed_by_stabilization_alone"); unaided[0] > 0 || unaided[1] >= healed[1] {
		t.Errorf("the graphs were not broken: %v", table.Rows)
	}
}

func TestPublishedFigures(t *testing.T) {
	if testing.Short() {
		t.Skip("one thread's arithmetic, and slow under the race detector")
	}
	o := Options{Seed: 1, Nodes: PublishedNodes, Successors: PublishedSuccessors, Lookups: 1000}
	passing(t, Paths, o).expectNear(t, "path", "published_path", 0.2)

	failures := passing(t, Failures, o)
	failures.expectNear(t, "path", "published_path", 0.25)
	failures.expectNear(t, "timeouts_on_the_way", "published_timeouts", 0.4)
	if wrong := failures.column("wrong"); slices.Max(wrong) > 0 {
		t.Errorf("wrong lookups: %v", wrong)
	}

	o.Lookups = 400
	churn := passing(t, Churn, o)
	churn.expectNear(t, "path", "published_path", 0.4)
	churn.expectNear(t, "wrong_per_10000", "published_wrong", 50)
}

func TestBalance(t *testing.T) {
	table := passing(t, Balance, Options{Seed: 1, Nodes: 24, Successors: 3, Runs: 20, Shards: 64})
	if held, plain := table.column("held"), table.column("held_plain_chord"); slices.Max(held) > 1.25 || slices.Max(plain) < 2 {
		t.Errorf("held %.2f, against %.2f", held, plain)
	}
}

func TestCancellationGivesNoVerdict(t *testing.T) {
	for _, experiment := range []func(context.Context, Options) (*Table, error){Run, Heal, Paths, Failures, Churn, Balance} {
		ctx, cancel := context.WithCancel(t.Context())
		o := Options{Nodes: 50, Successors: 3, Runs: 3, Lookups: 10, Progress: func(done, _ int) {
			if done == 1 {
				cancel()
			}
		}}
		if table, err := experiment(ctx, o); table != nil || !errors.Is(err, context.Canceled) {
			t.Errorf("%v, %v", table, err)
		}
		cancel()
	}
}

func TestClockOrdersByTimeAndThenByScheduling(t *testing.T) {
	var c clock
	var order [][2]int
	random := rand.New(rand.NewPCG(1, 1))
	for i := range 500 {
		at := random.IntN(50)
		c.after(time.Duration(at), func() { order = append(order, [2]int{at, i}) })
	}
	for range 501 {
		c.step(time.Second)
	}
	if len(order) != 500 || !slices.IsSortedFunc(order, func(a, b [2]int) int { return slices.Compare(a[:], b[:]) }) {
		t.Error(order)
	}
}

func BenchmarkRun(b *testing.B) {
	for b.Loop() {
		table, err := Run(b.Context(), Options{Seed: 1, Nodes: 1000, Successors: 5, Runs: 1})
		if err != nil {
			b.Fatal(err)
		}
		b.Log(table.Rows)
	}
}
