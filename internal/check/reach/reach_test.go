package reach

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"testing"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/check/model"
	"github.com/chordal/chordal/internal/check/trace"
	"github.com/chordal/chordal/internal/check/weak"
)

type ids = []chord.ID

// config checks the named properties, or else all that the protocol claims.
func config(p model.Protocol, n, r int, base ids, properties ...string) Config {
	c := Config{Protocol: p, Nodes: n, Successors: r, Base: base, Properties: model.Named(properties...), Memory: 2 << 30}
	if len(properties) == 0 {
		c.Properties = model.Claims(p)
	}
	return c
}

func run(t testing.TB, c Config) *Result {
	t.Helper()
	result, err := Run(t.Context(), c)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func mustHold(t testing.TB, c Config) *Result {
	t.Helper()
	result := run(t, c)
	for _, v := range result.Violations {
		t.Error(v.Trace.Story())
	}
	if result.Stopped != nil {
		t.Fatal(result.Stopped)
	}
	return result
}

func mustBreak(t *testing.T, c Config) *trace.Trace {
	t.Helper()
	result := run(t, c)
	if len(result.Violations) != 1 {
		t.Fatalf("%s is not violated in %d states", c.Properties[0].Name, result.States())
	}
	v := result.Violations[0]
	checkWitness(t, v)
	return v.Trace
}

// checkWitness judges a trace without the search: its events must be enabled,
// and must break the property at the end and no sooner.
func checkWitness(t *testing.T, v Violation) {
	t.Helper()
	steps := v.Trace.Steps
	for i, step := range steps[1:] {
		if !slices.Contains(v.Trace.Protocol.Enabled(steps[i].State, nil), step.Event) || len(steps[i].Broken) > 0 {
			t.Fatalf("event %d is not enabled, or is not needed:\n%s", i+1, v.Trace.Story())
		}
	}
	if !slices.Equal(v.Trace.Last().Broken, []string{v.Property.Name}) {
		t.Fatalf("the trace does not end in a violation:\n%s", v.Trace.Story())
	}
	if v.Property.Fairness == 0 {
		return
	}
	loop := steps[len(steps)-1-v.Trace.Loop:]
	enabledIn, done := map[int]int{}, map[int]bool{}
	for _, step := range loop[1:] {
		if (&model.View{State: step.State}).Ideal() || !step.Event.Kind.IsRepair() {
			t.Fatalf("the loop is ideal, or does more than repair:\n%s", v.Trace.Story())
		}
		for _, e := range v.Trace.Protocol.Enabled(step.State, nil) {
			if duty, ok := e.Duty(); ok {
				enabledIn[duty]++
				done[duty] = done[duty] || slices.ContainsFunc(loop[1:], func(s trace.Step) bool {
					d, _ := s.Event.Duty()
					return d == duty
				})
			}
		}
	}
	for duty, states := range enabledIn {
		if !done[duty] && (v.Property.Fairness == model.Strong || states == v.Trace.Loop) {
			t.Fatalf("the loop neglects duty %d:\n%s", duty, v.Trace.Story())
		}
	}
	if fmt.Sprint(loop[0].State) != fmt.Sprint(v.Trace.Last().State) {
		t.Fatalf("the loop does not close:\n%s", v.Trace.Story())
	}
}

func TestStateCounts(t *testing.T) {
	for _, c := range []struct {
		n, r   int
		base   ids
		states int
	}{
		{5, 2, ids{0, 1, 2}, 969},
		{6, 2, ids{0, 1, 3}, 34_238},
		{7, 3, ids{0, 1, 2, 3}, 488_096},
	} {
		if testing.Short() && c.states > 100_000 {
			continue
		}
		if got := mustHold(t, config(model.Shipped(), c.n, c.r, c.base)).States(); got != c.states {
			t.Errorf("n=%d r=%d base %d: %d states, want %d", c.n, c.r, c.base, got, c.states)
		}
	}
}

// naiveCount shares no packing, hashing or parallelism with the search.
func naiveCount(p model.Protocol, start *model.State) int {
	seen := map[string]bool{fmt.Sprint(start): true}
	for queue := []*model.State{start}; len(queue) > 0; queue = queue[1:] {
		for _, e := range p.Enabled(queue[0], nil) {
			next := queue[0].Clone()
			if p.Apply(next, e); !seen[fmt.Sprint(next)] {
				seen[fmt.Sprint(next)], queue = true, append(queue, next)
			}
		}
	}
	return len(seen)
}

func TestCountsAgreeWithANaiveSearch(t *testing.T) {
	healing, noRejoin := model.Shipped(), model.Shipped()
	healing.Healing, noRejoin.NoRejoin = true, true
	for name, c := range map[string]Config{
		"one successor":   config(model.Shipped(), 4, 1, ids{0, 1}),
		"a larger base":   config(model.Shipped(), 6, 2, ids{0, 1, 2, 3, 5}),
		"a word per node": config(model.Shipped(), 9, 7, ids{0, 1, 2, 3, 4, 5, 6, 7}),
		"healing":         config(healing, 4, 2, ids{0, 1, 2}),
		"no rejoin":       config(noRejoin, 5, 2, ids{0, 1, 2}),
	} {
		start, err := c.Protocol.Start(c.Nodes, c.Successors, c.Base)
		if err != nil {
			t.Fatal(err)
		}
		if got, want := mustHold(t, c).States(), naiveCount(c.Protocol, start); got != want {
			t.Errorf("%s: %d states, want %d", name, got, want)
		}
	}
}

func TestRotationsStandForEveryPlacement(t *testing.T) {
	for _, size := range [][2]int{{5, 2}, {4, 1}, {6, 3}} {
		n, r := size[0], size[1]
		want := 0
		for _, base := range model.Placements(n, r+1) {
			want += mustHold(t, config(model.Shipped(), n, r, base.IDs())).States()
		}
		if got := mustHold(t, config(model.Shipped(), n, r, nil)).States(); got != want {
			t.Errorf("n=%d r=%d: %d states, want %d", n, r, got, want)
		}
	}
}

func TestHealingKeepsEveryProperty(t *testing.T) {
	p := model.Shipped()
	p.Healing = true
	if got := mustHold(t, config(p, 5, 2, ids{0, 1, 2})).States(); got <= 969 {
		t.Errorf("%d states: healing has added none", got)
	}
}

func TestWhatCorrectChordDoesNotPromise(t *testing.T) {
	for _, c := range []struct {
		property      string
		nodes, events int
	}{
		{"NoEjects", 4, 10},
		{"NoConflictingDates", 5, 16},
		{"SummedErrorFalls", 4, 5},
	} {
		if got := mustBreak(t, config(model.Shipped(), c.nodes, 2, ids{0, 1, 2}, c.property)); got.Events() != c.events {
			t.Errorf("want %d events:\n%s", c.events, got.Story())
		}
	}
	if got := mustBreak(t, config(model.Shipped(), 5, 2, ids{0, 1, 2}, "WeakFairnessSuffices")); got.Loop == 0 {
		t.Errorf("want a loop:\n%s", got.Story())
	}
}

func TestOriginalChordBreaksAllSeven(t *testing.T) {
	result := run(t, config(model.Original{}, 4, 2, nil))
	if len(result.Violations) != 7 {
		t.Errorf("%d violations in %d states", len(result.Violations), result.States())
	}
	for _, v := range result.Violations {
		checkWitness(t, v)
	}
}

func TestWeakenedProtocolsAreCaught(t *testing.T) {
	for _, c := range []struct {
		name     string
		protocol model.Protocol
		nodes    int
		property string
	}{
		{"adopts without a liveness check", weak.AdoptsWithoutLivenessCheck(), 5, "AtLeastOneRing"},
		{"lets lists shorten", weak.LetsListsShorten(), 4, "FullSuccessorLists"},
		{"lets lists shorten, for good", weak.LetsListsShorten(), 4, "EventuallyIdeal"},
		{"lets a base member fail", weak.LetsBaseFail(), 4, "NoDuplicates"},
		{"starts below r+1", weak.StartsBelowMinimum(), 4, "NoDuplicates"},
		{"keeps a dead predecessor", weak.KeepsDeadPredecessor(), 4, "EventuallyIdeal"},
		{"believes every notifier", weak.BelievesEveryNotifier(), 4, "ErrorFalls"},
		{"heals towards anyone", weak.HealsTowardsAnyone(), 4, "BaseNotSkipped"},
		{"heals towards anyone, even when ideal", weak.HealsTowardsAnyone(), 4, "StaysIdeal"},
	} {
		t.Run(c.name, func(t *testing.T) {
			if !slices.ContainsFunc(model.Claims(c.protocol), func(p model.Property) bool { return p.Name == c.property }) {
				t.Errorf("%s is not checked by default", c.property)
			}
			mustBreak(t, config(c.protocol, c.nodes, 2, ids{0, 1, 2}, c.property))
		})
	}
}

func TestTracesAreShortestOverAllPlacements(t *testing.T) {
	shortest := 1000
	for _, base := range model.Placements(5, 3) {
		for _, v := range run(t, config(model.Shipped(), 5, 2, base.IDs(), "NoConflictingDates")).Violations {
			shortest = min(shortest, v.Trace.Events())
		}
	}
	if got := mustBreak(t, config(model.Shipped(), 5, 2, nil, "NoConflictingDates")).Events(); got != shortest {
		t.Errorf("%d events, want %d", got, shortest)
	}
}

func TestTracesDoNotDependOnProcessors(t *testing.T) {
	c := config(model.Shipped(), 6, 2, ids{0, 1, 2}, "NoConflictingDates")
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	want := mustBreak(t, c).Story()
	runtime.GOMAXPROCS(7)
	if got := mustBreak(t, c).Story(); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestAnUnfinishedSearchSaysSo(t *testing.T) {
	c := config(model.Shipped(), 7, 2, ids{0, 1, 2})
	c.Memory = 2 << 20
	if result := run(t, c); !errors.Is(result.Stopped, ErrMemory) || result.Placements[0].Complete {
		t.Errorf("in 2 MiB: %+v", result)
	}
	for _, cycles := range []bool{false, true} {
		ctx, cancel := context.WithCancel(t.Context())
		c = config(model.Shipped(), 5, 2, ids{0, 1, 2})
		c.Progress = func(p Progress) {
			if p.Cycles == cycles {
				cancel()
			}
		}
		if result, err := Run(ctx, c); err != nil || !errors.Is(result.Stopped, context.Canceled) {
			t.Errorf("cancelled, among cycles %v: %+v, %v", cycles, result, err)
		}
		cancel()
	}
}

func TestEqualHashesAreNotEqualStates(t *testing.T) {
	v := newVisited(2)
	for round := range 2 {
		for i := range uint64(100) {
			if got := v.add([]uint64{7, i}, 1<<32-1, 0); got != index(i) {
				t.Fatalf("round %d: key %d has index %d", round, i, got)
			}
		}
		v.grow(2 * len(v.slots))
	}
}

func BenchmarkReach(b *testing.B) {
	states := 0
	for b.Loop() {
		states += mustHold(b, config(model.Shipped(), 7, 2, ids{0, 1, 2})).States()
	}
	b.ReportMetric(float64(states)/b.Elapsed().Seconds(), "states/s")
}
