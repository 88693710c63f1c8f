package sim

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/overlay"
)

// Limits on a simulation's size.
const (
	MaxNodes      = 1_000_000
	MaxSuccessors = 64
)

const (
	faultsLast   = 10 * time.Second
	restLasts    = 4 * time.Second
	settleWithin = 2 * time.Minute
	doubleEvery  = 2 * time.Second // while the ring grows
	maxAfflicted = 5000            // by loss or a partition: each waits on timeouts, and needs stacks for it
	runLookups   = 1000
)

// Options describe an experiment.
type Options struct {
	Seed       uint64
	Nodes      int
	Successors int // r
	// Lookups is how many to make for each row, in the experiments that count them.
	Lookups int
	// Runs is how many seeds to try, from Seed on, in the experiments that repeat.
	Runs int
	// Shards is how many equal shards Balance places. Zero places single keys.
	Shards int
	// Progress, if set, is told how many of the experiment's steps are done.
	Progress func(done, total int)
}

// Check returns an error if no experiment can run with these options.
func (o Options) Check() error {
	switch {
	case o.Successors < 2 || o.Successors > MaxSuccessors:
		return fmt.Errorf("--successors must be from 2 to %d, not %d", MaxSuccessors, o.Successors)
	case o.Nodes <= o.Successors:
		return fmt.Errorf("lists of %d successors need a base of %d nodes, so --nodes cannot be %d", o.Successors, o.Successors+1, o.Nodes)
	case o.Nodes > MaxNodes:
		return fmt.Errorf("--nodes can be at most %d, not %d", MaxNodes, o.Nodes)
	case o.Lookups < 1:
		return fmt.Errorf("--lookups must be at least 1, not %d", o.Lookups)
	case o.Shards < 0 || o.Shards == 1 || o.Shards&(o.Shards-1) != 0:
		return fmt.Errorf("--shards must be 0, or a power of two from 2, not %d", o.Shards)
	case o.Runs < 1:
		return fmt.Errorf("--runs must be at least 1, not %d", o.Runs)
	}
	return nil
}

func (o Options) progress(done, total int) {
	if o.Progress != nil {
		o.Progress(done, total)
	}
}

// phase is a part of a run, after which the ring must become ideal.
type phase struct {
	name    string
	assumed bool // the paper's assumptions hold, so the invariant is checked
	inject  func(*world)
}

func phases() []phase {
	return []phase{
		{"growth", true, (*world).grow},
		{"churn", true, (*world).churn},
		{"loss", false, (*world).lose},
		{"partition", false, (*world).partition},
		{"disaster", false, (*world).disaster},
	}
}

// grow founds the ring, and has it double again and again.
func (w *world) grow() {
	hosts := w.shuffled()
	w.setBase(hosts[:w.r+1])
	watch := w.watch
	w.watch = nil // the initial state comes about in one step
	w.cycle(inOrder(hosts[:w.r+1]))
	w.watch = watch
	for _, h := range hosts[:w.r+1] {
		h.life.maintain()
	}
	for size := w.r + 1; size < len(hosts); size *= 2 {
		for _, h := range hosts[size:min(2*size, len(hosts))] {
			w.after(w.between(0, doubleEvery), func() { w.boot(h).join() })
		}
		w.run(doubleEvery)
	}
}

// churn crashes nodes as far as the paper allows. Half of them rejoin at once.
func (w *world) churn() {
	for range 40 + len(w.hosts)/20 {
		w.after(w.between(0, faultsLast), func() {
			if h := w.anyMember(); w.mayFail(h) {
				w.restart(h, w.between(0, 2*w.timeout)*time.Duration(w.random.IntN(2)))
			}
		})
	}
	w.run(faultsLast + 2*w.timeout)
}

// lose drops messages, so that timeouts lie.
func (w *world) lose() {
	w.setLoss(0.02 + 0.18*w.random.Float64())
	w.run(faultsLast / 2)
	w.setLoss(0)
}

// setLoss applies to every message, or in a large ring to those to and from one arc.
func (w *world) setLoss(chance float64) {
	w.loss = chance
	for _, h := range w.hosts[:min(len(w.hosts), maxAfflicted)] {
		h.lossy = true
	}
}

// partition cuts off up to half of the ring: one arc, or nodes all round it.
func (w *world) partition() {
	hosts := w.hosts
	if w.chance(0.5) {
		hosts = w.shuffled()
	}
	for _, h := range hosts[:1+w.random.IntN(min(len(hosts)/2, maxAfflicted))] {
		h.side = 1
	}
	w.run(faultsLast)
	for _, h := range hosts {
		h.side = 0
	}
}

// disaster kills for good a founder and the r+1 members after it.
func (w *world) disaster() {
	rank := w.rank(w.founders[0].ID)
	for k := range min(w.r+2, len(w.hosts)-2) {
		w.crash(w.hosts[(rank+k)%len(w.hosts)])
	}
}

// outcome is what one phase of one or more runs came to.
type outcome struct {
	messages, changes, checks int
	settled                   time.Duration // the longest from the last fault to an ideal ring
}

// Run takes a ring through growth and churn, checking the invariant, and then
// through faults that break the paper's assumptions. After each phase the ring
// must become ideal, and at the end every lookup must be right.
func Run(ctx context.Context, o Options) (*Table, error) {
	return run(ctx, o, phases())
}

func run(ctx context.Context, o Options, phases []phase) (*Table, error) {
	t := &Table{
		Title:   fmt.Sprintf("%d nodes, r = %d, %s", o.Nodes, o.Successors, seeds(o)),
		Columns: []Column{{"phase", "%s"}, {"requests", "%d"}, {"pointer_changes", "%d"}, {"invariant_checks", "%d"}, {"seconds_to_ideal", "%.2f"}},
	}
	outcomes := make([]outcome, len(phases))
	var history uint64
	var lapses []string
	for i := range o.Runs {
		seed := o.Seed + uint64(i)
		w := newWorld(ctx, seed, o.Nodes, o.Successors, shipped())
		w.lateness = 0.1
		var failure, rest string
		for k := 0; k < len(phases) && failure == ""; k++ {
			o.progress(i*len(phases)+k, o.Runs*len(phases))
			var lapsed string
			if failure, lapsed = w.play(phases[k], &outcomes[k]); lapsed != "" {
				lapses = append(lapses, fmt.Sprintf("seed %d, %s: %s", seed, phases[k].name, lapsed))
			}
		}
		if failure == "" {
			rest, failure = w.rest()
		}
		history = history*31 + w.history
		if w.close(); ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if failure != "" {
			t.Failures = append(t.Failures, fmt.Sprintf("%s; replay with: chordal sim --nodes %d --successors %d --seed %d", failure, o.Nodes, o.Successors, seed))
		} else if o.Runs == 1 {
			t.Notes = append(t.Notes, rest)
		}
	}
	for k, c := range outcomes {
		t.add(phases[k].name, c.messages, c.changes, c.checks, c.settled.Seconds())
	}
	if len(lapses) > 0 {
		t.Notes = append(t.Notes, fmt.Sprintf("The assumptions lapsed in %d phases, and the invariant went unchecked for the rest of each. The first: %s.", len(lapses), lapses[0]))
	}
	if len(t.Failures) == 0 {
		t.Notes = append(t.Notes, "The invariant held at every check, the ring became ideal after every phase, and every lookup at the end was right.")
	}
	t.Notes = append(t.Notes, fmt.Sprintf("History %016x: the same seed gives the same.", history))
	return t, nil
}

func seeds(o Options) string {
	if o.Runs == 1 {
		return fmt.Sprintf("seed %d", o.Seed)
	}
	return fmt.Sprintf("seeds %d to %d", o.Seed, o.Seed+uint64(o.Runs)-1)
}

func (w *world) play(p phase, total *outcome) (failure, lapsed string) {
	messages, changes, watch := w.messages, w.changes, newWatch(len(w.hosts))
	if p.assumed {
		w.watch = watch
	}
	p.inject(w)
	calm := w.now
	if !w.runUntil(settleWithin, w.ideal) {
		failure = fmt.Sprintf("the ring was not ideal %v after the last fault", settleWithin)
	}
	w.watch = nil
	total.messages += w.messages - messages
	total.changes += w.changes - changes
	total.checks += watch.checks
	total.settled = max(total.settled, w.now-calm)
	if failure = cmp.Or(watch.violation, failure); failure != "" {
		failure = p.name + ": " + failure
	}
	return failure, watch.lapsed
}

// rest measures an ideal ring that is left alone, and then checks its lookups.
func (w *world) rest() (report, failure string) {
	w.run(restLasts / 2)
	for _, h := range w.hosts {
		h.asked = 0
	}
	messages, members, busiest := w.messages, len(w.snapshot().Nodes), 0
	w.run(restLasts)
	for _, h := range w.hosts {
		busiest = max(busiest, h.asked)
	}
	rate := float64(w.messages-messages) / float64(members) / restLasts.Seconds()
	tally := w.lookups(runLookups, 0)
	if tally.wrong > 0 {
		failure = fmt.Sprintf("%d lookups in an ideal ring were wrong or failed", tally.wrong)
	}
	return fmt.Sprintf("At rest a member sends %.1f requests a second, and the busiest answers %.0f. A lookup takes %.2f hops.",
		rate, float64(busiest)/restLasts.Seconds(), tally.mean(tally.hops)), failure
}

// tally sums up lookups.
type tally struct {
	made, hops      int
	timeouts, onWay int // all, and those at nodes before the position
	wrong, late     int // all, and those where the right answer was live but timed out
}

func (t tally) mean(sum int) float64 { return float64(sum) / float64(t.made) }

// lookups makes n lookups, from random members for random positions, with a
// mean gap between their starts. Each is judged at the moment that it ends.
func (w *world) lookups(n int, gap time.Duration) (t tally) {
	for started := 0; started < n && w.ctx.Err() == nil; started++ {
		position, l := chord.ID(w.random.Uint64()), w.anyMember().life
		l.now(func(net network) {
			found, err := overlay.Lookup(net, l.host.Peer, position)
			t.made++
			t.hops += found.Hops()
			t.timeouts += len(found.Silent)
			for _, p := range found.Silent {
				if chord.Between(l.host.ID, p.ID, position) {
					t.onWay++
				}
			}
			// A node that has crashed meanwhile gives no answer to anyone.
			if owner := w.owner(position).Peer; !net.gone() && (err != nil || found.Successor.Self != owner) {
				t.wrong++
				if slices.Contains(found.Silent, owner) {
					t.late++
				}
			}
		})
		w.run(w.exponential(gap))
	}
	w.runUntil(time.Hour, func() bool { return t.made == n })
	return t
}
