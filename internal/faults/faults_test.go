package faults

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/chordal/chordal/internal/kv"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of TestSeeds")
	seedCount = flag.Uint64("seeds", 3, "how many seeds TestSeeds runs")
	acts      = flag.Int("acts", 1, "spells of faults in each seed of TestSeeds")
	atOnce    = flag.Int("at-once", 4, "how many seeds run at once; a seed mostly waits")
)

func TestSeeds(t *testing.T) {
	t.Parallel()
	runSeeds(t, *firstSeed, *seedCount, *acts)
}

// runSeeds returns the seeds' counts, summed.
func runSeeds(t *testing.T, first, count uint64, acts int) map[string]int {
	totals := map[string]int{}
	var mu sync.Mutex
	var seeds sync.WaitGroup
	turns := make(chan struct{}, max(1, *atOnce))
	for seed := first; seed < first+count; seed++ {
		turns <- struct{}{}
		seeds.Go(func() {
			defer func() { <-turns }()
			t.Run(fmt.Sprint(seed), func(t *testing.T) {
				t.Cleanup(func() {
					if t.Failed() {
						t.Logf("replay: go test ./internal/faults -run TestSeeds -seed %d -seeds 1 -acts %d", seed, acts)
					}
				})
				result := Run(t, Options{Seed: seed, Acts: acts})
				if result.Err != nil {
					t.Error(result.Err)
				}
				mu.Lock()
				defer mu.Unlock()
				for name, n := range result.Counts {
					totals[name] += n
				}
			})
		})
	}
	seeds.Wait()
	for _, name := range slices.Sorted(maps.Keys(totals)) {
		t.Logf("%8d %s", totals[name], name)
	}
	return totals
}

// A plant is a bug between the clients and the nodes. It reports whether it has answered a request itself.
type plant func(op kv.Op, b kv.Backend, shard int, done func([]kv.Result, error)) bool

type planted struct {
	kv.Backend
	plant plant
}

func (p planted) Submit(shard int, ops []kv.Op, done func([]kv.Result, error)) {
	if !p.plant(ops[0], p.Backend, shard, done) {
		p.Backend.Submit(shard, ops, done)
	}
}

// staleRead answers one read with a value that an acknowledged write has since replaced.
func staleRead() plant {
	var once sync.Once
	var replaced sync.Map
	return func(op kv.Op, b kv.Backend, shard int, done func([]kv.Result, error)) (answered bool) {
		if old, ok := replaced.Load(string(op.Key)); ok && op.Code == kv.Get {
			once.Do(func() {
				done([]kv.Result{{Found: true, Value: old.([]byte)}}, nil)
				answered = true
			})
		} else if op.Code == kv.Set && op.Flags == kv.Return {
			b.Submit(shard, []kv.Op{op}, func(results []kv.Result, err error) {
				if err == nil && decode("", results[0].Value) >= stride { // a smaller one could come round again
					replaced.Store(string(op.Key), results[0].Value)
				}
				done(results, err)
			})
			return true
		}
		return answered
	}
}

// lostWrite acknowledges one exchange, with the right old value, and stores nothing.
// Only a set that came next could hide that, so the key's later sets are refused.
func lostWrite() plant {
	var mu sync.Mutex
	var victim string
	wasSet := map[string]bool{}
	return func(op kv.Op, b kv.Backend, shard int, done func([]kv.Result, error)) bool {
		mu.Lock()
		key := string(op.Key)
		blind := op.Code == kv.Set && op.Flags == 0
		wasSet[key] = wasSet[key] || blind
		lose := victim == "" && op.Code == kv.Set && op.Flags == kv.Return && !wasSet[key]
		if lose {
			victim = key
		}
		refuse := blind && key == victim
		mu.Unlock()
		if lose {
			b.Submit(shard, []kv.Op{{Code: kv.Get, Key: op.Key}}, func(results []kv.Result, err error) {
				if err != nil {
					results = []kv.Result{{}}
				}
				done(results, nil)
			})
		} else if refuse {
			done(nil, kv.ErrUnavailable)
		}
		return lose || refuse
	}
}

func TestPlantedBugsAreCaught(t *testing.T) {
	t.Parallel()
	var runs sync.WaitGroup
	for name, bug := range map[string]plant{"one stale read": staleRead(), "one lost write": lostWrite()} {
		runs.Go(func() {
			t.Run(name, func(t *testing.T) {
				result := Run(t, Options{Seed: 1, Acts: 1, Tamper: func(b kv.Backend) kv.Backend { return planted{b, bug} }})
				if v, ok := errors.AsType[*Violation](result.Err); !ok || v.Verdict != porcupine.Illegal {
					t.Errorf("the verdict is %v, want a history that is not linearizable", result.Err)
				}
			})
		})
	}
	runs.Wait()
}
