// Package faults runs concurrent clients against real nodes while it breaks
// their network, disks, clocks and processes, and has Porcupine check that what
// the clients saw is linearizable.
//
// A seed fixes the ring's shape, the faults, their times and the clients'
// choices. It does not fix the scheduler, so a replay is alike, not identical.
package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/node"
	"github.com/chordal/chordal/internal/node/nodetest"
)

// Options describes a run.
type Options struct {
	Seed uint64
	// Acts is the number of spells of faults. After each, the ring must heal.
	Acts int
	// Tamper, unless nil, stands between clients and nodes, to plant a bug.
	Tamper func(kv.Backend) kv.Backend
}

// Result is what happened in a run.
type Result struct {
	// Counts has operations by outcome, faults by kind, and what the nodes did about them.
	Counts map[string]int
	// Err is a *Violation, or says that the run proved too little, or is nil.
	Err error
}

const (
	actLength = 5 * time.Second
	// A run proves little unless this many writes, and as many reads, were answered in its acts.
	leastAnswered = 20
	// Some acts take every majority away from start to end. A run may add this many to make up for them.
	spareActs = 2
)

// run is one seed's ring.
type run struct {
	t       testing.TB
	clients *clients
	ctx     context.Context // ends the clients
	seed    uint64

	// mu is held by a fault except while it waits, so faults overlap and their steps do not.
	mu     sync.Mutex
	ring   *nodetest.Ring
	busy   map[*nodetest.Machine]bool // held by a fault
	cuts   map[[2]*nodetest.Machine]int
	wiped  bool // since the ring was last healthy
	counts map[string]int
}

// Run runs one seed. It fails the test if a node fails or the ring does not
// heal, and leaves the verdict on the history to the caller.
func Run(t testing.TB, o Options) (result Result) {
	rng := rand.New(rand.NewPCG(o.Seed, 0))
	founders, cfg := shape(rng)
	r := &run{
		t: t, seed: o.Seed, ring: nodetest.Found(t, founders, cfg),
		clients: &clients{t: t, began: time.Now(), tamper: o.Tamper, latest: map[string]int64{}},
		busy:    map[*nodetest.Machine]bool{}, cuts: map[[2]*nodetest.Machine]int{}, counts: map[string]int{},
	}
	if o.Tamper == nil {
		r.clients.tamper = func(b kv.Backend) kv.Backend { return b }
	}
	r.ring.Logger().Info("FOUNDED", "founders", founders, "shards", cfg.Shards, "replicas", cfg.Replicas, "replace_after", cfg.ReplaceAfter)
	var violation *Violation
	defer func() {
		if t.Failed() || result.Err != nil && o.Tamper == nil {
			r.keepEvidence(violation)
		}
	}()
	spells := r.play(rng, o.Acts)
	r.clients.readAll(r.ring.Running())

	result = Result{Counts: r.counts, Err: tally(r.counts, r.clients.history, spells, r.ring.Log())}
	if violation = check(r.clients.history, nodetest.Patience); violation != nil {
		result.Err = violation
	}
	return result
}

func shape(rng *rand.Rand) (founders int, cfg node.Config) {
	founders, cfg = 3+rng.IntN(3), node.Config{Shards: 2 << rng.IntN(3), Replicas: 3}
	if founders == 5 && rng.IntN(3) == 0 {
		cfg.Replicas = 5
	}
	if rng.IntN(2) == 0 {
		cfg.ReplaceAfter = time.Second // so that faults set off moves, and meet them
	}
	if rng.IntN(3) > 0 {
		cfg.Successors = cfg.Replicas - 1 // with r+1 founders, none may leave
	}
	return founders, cfg
}

// spell is when an act began and ended.
type spell struct{ from, to time.Duration }

func (r *run) play(rng *rand.Rand, acts int) (spells []spell) {
	var stop context.CancelFunc
	r.ctx, stop = context.WithCancel(context.Background())
	defer r.clients.calls.Wait()
	defer stop()
	for _, m := range r.ring.Machines {
		r.equip(m)
	}
	for len(spells) < acts || len(spells) < acts+spareActs && r.tooIdle(spells) {
		from := time.Since(r.clients.began)
		r.act(rng)
		spells = append(spells, spell{from, time.Since(r.clients.began)})
		r.ring.Logger().Info("ALL FAULTS HAVE ENDED")
		for _, m := range r.ring.Machines {
			if err := m.Node().Err(); err != nil {
				r.t.Fatalf("%s stopped: %v", m.Address(), err)
			}
		}
		r.ring.AwaitHealthy()
		r.wiped = false
	}
	return spells
}

func (r *run) tooIdle(spells []spell) bool {
	r.clients.mu.Lock()
	defer r.clients.mu.Unlock()
	return tally(map[string]int{}, r.clients.history, spells, "") != nil
}

// tally completes the counts, and returns an error if the run was too idle to mean much.
func tally(counts map[string]int, history []*operation, spells []spell, log string) error {
	reads, writes := 0, 0
	for _, o := range history {
		counts[[...]string{"operations answered", "operations refused", "operations of unknown outcome"}[o.outcome]]++
		for _, s := range spells {
			if during := o.outcome == answered && s.from <= o.call && o.done <= s.to; during && o.verb == get {
				reads++
			} else if during {
				writes++
			}
		}
	}
	counts["seeds"], counts["acts"] = 1, len(spells)
	counts["operations answered during acts"] = reads + writes
	counts["elections won"] = strings.Count(log, "leads=true")
	counts["replicas moved"] = strings.Count(log, "shard moved")
	counts["snapshots to new replicas"] = strings.Count(log, "replica_existed=false")
	counts["snapshots to existing replicas"] = strings.Count(log, "replica_existed=true")
	if reads < leastAnswered || writes < leastAnswered {
		return fmt.Errorf("only %d reads and %d writes were answered during the acts, which proves too little", reads, writes)
	}
	return nil
}

// keepEvidence writes the whole log and a violation's history where they outlast the test.
func (r *run) keepEvidence(v *Violation) {
	dir, err := os.MkdirTemp("", fmt.Sprintf("chordal-seed-%d-", r.seed))
	if err != nil {
		r.t.Error(err)
		return
	}
	err = os.WriteFile(filepath.Join(dir, "nodes.log"), []byte(r.ring.Log()), 0o600)
	if v != nil {
		var text []byte
		for _, o := range v.ops {
			at := r.clients.began.Add(o.call).Format("15:04:05.000")
			text = fmt.Appendf(text, "%s +%-8v %s %v\n", at, (o.done - o.call).Round(time.Millisecond), o.through, o)
		}
		err = errors.Join(err,
			os.WriteFile(filepath.Join(dir, "history.txt"), text, 0o600),
			porcupine.VisualizePath(model, v.info, filepath.Join(dir, "history.html")))
	}
	if err != nil {
		r.t.Error(err)
	}
	r.t.Logf("the evidence is in %s", dir)
}
