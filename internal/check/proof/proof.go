// Package proof checks the paper's inductive argument, over every valid state
// within a bound and not only the reachable ones.
//
// Valid states are far too many to list, but validity is a matter of single
// nodes. Call a node sound if
//
//   - as a member, it has r entries that skip no base member, one of them is
//     live, and what it has pending lies between it and its first entry;
//   - outside the ring, it is not of the base, and no base member lies between
//     it and what it has pending.
//
// The invariant is that every node is sound. That is the paper's Valid, with
// the preconditions of its two-event operations: the four ring conjuncts follow
// from soundness, and ConnectedAppendages gives back the live entry. An event
// changes one node and reads one other, so the shipped step functions can be
// run on every sound pair.
package proof

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/chordal/chordal/internal/check/model"
)

// MaxNodes is the most nodes that a proof can be asked about.
const MaxNodes = 16

// Config gives the bounds. A proof covers every list length up to Successors and
// every placement of the base. Smaller networks are those with unused nodes.
type Config struct {
	Protocol          *model.Correct
	Nodes, Successors int
	// Progress, if set, is told of each placement as it is done. Calls do not overlap.
	Progress func(lemma string, done, of int)
}

// Lemma is one step of the argument.
type Lemma struct {
	Name  string
	check func(*universe) error
}

// Lemmas returns the argument, in order.
func Lemmas() []Lemma {
	return []Lemma{
		{"InitialStateIsValid", initialStateIsValid},
		{"EachEventCanOccur", eachEventCanOccur},
		{"JoinLookupPreservesValidity", preserves(model.JoinLookup)},
		{"JoinPreservesValidity", preserves(model.Join)},
		{"StabilizeFromOldSuccessorPreservesValidity", preserves(model.StabilizeFromOldSuccessor)},
		{"StabilizeFromNewSuccessorPreservesValidity", preserves(model.StabilizeFromNewSuccessor)},
		{"RectifyPreservesValidity", preserves(model.Rectify)},
		{"FailPreservesValidity", preserves(model.Fail)},
		{"HealingConsiderPreservesValidity", preserves(model.Consider)},
		{"HealingRectifyPreservesValidity", preserves(model.RectifyFromAnyMember)},
		{"BestSuccessorSkipsNoBaseMember", bestSuccessorSkipsNoBaseMember},
		{"BestSuccessorsFormOneOrderedRing", bestSuccessorsFormOneOrderedRing},
		{"BaseNotSkippedImpliesNoDuplicates", noDuplicates},
		{"BaseNotSkippedImpliesOrderedSuccessorLists", orderedSuccessorLists},
		{"PendingDoesNotBlockRepair", pendingDoesNotBlockRepair},
		{"ValidNetworkIsImprovable", validNetworkIsImprovable},
		{"IdealNetworkIsNotImprovable", idealNetworkIsNotImprovable},
		{"RepairLowersTheError", repairLowersTheError},
	}
}

// Outcome is the verdict on a lemma. It holds if it has neither a counterexample
// nor a reason for having stopped.
type Outcome struct {
	Cases          int64
	Counterexample string
	Stopped        error
}

// Validate reports whether a proof can be run within these bounds.
func (c Config) Validate() error {
	if c.Nodes < 1 || c.Nodes > MaxNodes {
		return fmt.Errorf("the proof takes 1 to %d nodes, not %d", MaxNodes, c.Nodes)
	}
	return model.CheckSize(c.Nodes, c.Successors)
}

// Check checks a lemma within valid bounds, sharing the placements among the
// processors. The counterexample is that of the first placement to have one.
func (l Lemma) Check(ctx context.Context, c Config) Outcome {
	var bases []model.Set
	for r := 1; r <= c.Successors; r++ {
		bases = append(bases, model.Placements(c.Nodes, r+1)...)
	}
	var (
		errs        = make([]error, len(bases))
		next, cases atomic.Int64
		over        atomic.Bool
		wg          sync.WaitGroup
		mu          sync.Mutex
		done        int
	)
	for range runtime.GOMAXPROCS(0) {
		wg.Go(func() {
			for !over.Load() {
				i := int(next.Add(1) - 1)
				if i >= len(bases) {
					return
				}
				if ctx.Err() != nil {
					errs[i] = errStopped
					return
				}
				u := newUniverse(ctx, c.Protocol, c.Nodes, bases[i])
				if errs[i] = l.check(u); errs[i] != nil {
					over.Store(true)
				}
				cases.Add(u.cases)
				mu.Lock()
				if done++; c.Progress != nil {
					c.Progress(l.Name, done, len(bases))
				}
				mu.Unlock()
			}
		})
	}
	wg.Wait()

	outcome := Outcome{Cases: cases.Load()}
	for i, err := range errs {
		if errors.Is(err, errStopped) {
			outcome.Stopped = context.Cause(ctx)
		} else if err != nil {
			text := fmt.Sprintf("with r = %d and the base %s: %v", bases[i].Len()-1, plain.List(bases[i].IDs()...), err)
			return Outcome{Cases: outcome.Cases, Counterexample: text}
		}
	}
	return outcome
}
