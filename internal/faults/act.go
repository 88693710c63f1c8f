package faults

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/chordal/chordal/internal/node/nodetest"
)

// fault is one fault at work. It undoes itself before it ends.
type fault struct {
	*run
	kind   string
	rng    *rand.Rand
	length time.Duration
	held   []*nodetest.Machine
}

// act starts a few faults at random times, and returns when all have ended.
func (r *run) act(rng *rand.Rand) {
	var faults sync.WaitGroup
	for range 4 + rng.IntN(4) {
		kind := drawKind(rng)
		f := &fault{run: r, kind: kind.name, rng: rand.New(rand.NewPCG(rng.Uint64(), 0))}
		start := between(rng, actLength/10, actLength*3/4)
		f.length = between(rng, 50*time.Millisecond, actLength-start)
		faults.Go(func() {
			time.Sleep(start)
			r.mu.Lock()
			defer r.mu.Unlock()
			kind.inflict(f)
			r.ring.Logger().Info("FAULT ENDS", "kind", f.kind)
			for _, m := range f.held {
				delete(r.busy, m)
			}
		})
	}
	faults.Wait()
}

func between(rng *rand.Rand, least, most time.Duration) time.Duration {
	return least + time.Duration(rng.Int64N(int64(most-least)))
}

// equip gives a machine a client, and a disk whose syncs take long enough for a fault to land in one.
func (r *run) equip(m *nodetest.Machine) {
	rng := rand.New(rand.NewPCG(r.seed, 1+uint64(slices.Index(r.ring.Machines, m))))
	latency := []time.Duration{0, time.Millisecond, 5 * time.Millisecond, 25 * time.Millisecond}[rng.IntN(4)]
	m.BreakDisk(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData {
			time.Sleep(latency)
		}
		return nil
	})
	r.clients.calls.Go(func() { r.clients.serve(r.ctx, m, rng) })
}

// begin records that the fault has found its victims.
func (f *fault) begin(victims ...*nodetest.Machine) {
	f.counts["fault: "+f.kind]++
	f.ring.Logger().Info("FAULT", "kind", f.kind, "for", f.length.Round(time.Millisecond), "victims", nodetest.Addresses(victims))
}

// aside lets other faults go on while this one waits for something.
func (f *fault) aside(wait func()) {
	f.mu.Unlock()
	defer f.mu.Lock()
	wait()
}

func (f *fault) last() { f.aside(func() { time.Sleep(f.length) }) }

// members returns, shuffled, the machines that are running or will be again.
func (f *fault) members() []*nodetest.Machine {
	all := slices.DeleteFunc(slices.Clone(f.ring.Machines), func(m *nodetest.Machine) bool { return !m.Running() && !f.busy[m] })
	f.rng.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	return all
}

// take claims up to n machines that no other fault holds, and begins the fault if there are any.
func (f *fault) take(n int) []*nodetest.Machine {
	free := slices.DeleteFunc(f.members(), func(m *nodetest.Machine) bool { return f.busy[m] })
	f.held = free[:min(n, len(free))]
	for _, m := range f.held {
		f.busy[m] = true
	}
	if len(f.held) > 0 {
		f.begin(f.held...)
	}
	return f.held
}

func (f *fault) start(machines ...*nodetest.Machine) {
	for _, m := range machines {
		if err := m.TryStart(); err != nil {
			f.t.Errorf("starting %s after %s: %v", m.Address(), f.kind, err)
		}
	}
}

// cut holds the bytes from some machines to others. A link stays cut while any fault wants it so.
func (f *fault) cut(from, to []*nodetest.Machine) (mend func()) {
	each := func(change int) {
		for _, a := range from {
			for _, b := range to {
				link := [2]*nodetest.Machine{a, b}
				if f.cuts[link] += change; f.cuts[link] > 0 {
					f.ring.Cut(a, b)
				} else {
					f.ring.Mend(a, b)
				}
			}
		}
	}
	each(+1)
	return func() { each(-1) }
}

// isCut reports whether any of a machine's links is cut.
func (r *run) isCut(m *nodetest.Machine) bool {
	return slices.ContainsFunc(r.ring.Machines, func(other *nodetest.Machine) bool {
		return r.cuts[[2]*nodetest.Machine{m, other}]+r.cuts[[2]*nodetest.Machine{other, m}] > 0
	})
}

// others returns the addresses of the members but one.
func (f *fault) others(m *nodetest.Machine) []string {
	return nodetest.Addresses(slices.DeleteFunc(f.members(), func(other *nodetest.Machine) bool { return other == m }))
}
