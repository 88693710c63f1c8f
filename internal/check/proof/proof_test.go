package proof

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/check/model"
	"github.com/chordal/chordal/internal/check/weak"
)

func TestEveryLemmaHolds(t *testing.T) {
	c := Config{Protocol: model.Shipped(), Nodes: 7, Successors: 3}
	if testing.Short() {
		c.Nodes = 5
	}
	mustHold(t, c)
}

func mustHold(t *testing.T, c Config) {
	for _, l := range Lemmas() {
		if got := l.Check(t.Context(), c); got.Counterexample != "" || got.Stopped != nil || got.Cases == 0 {
			t.Errorf("%s: %+v", l.Name, got)
		}
	}
}

func mutant(change func(*model.Correct)) *model.Correct {
	p := model.Shipped()
	change(p)
	return p
}

func TestWeakenedProtocolsAreCaught(t *testing.T) {
	lemmas := Lemmas()
	for _, c := range []struct {
		lemma    string
		protocol *model.Correct
	}{
		{"StabilizeFromNewSuccessorPreservesValidity", weak.AdoptsWithoutLivenessCheck()},
		{"StabilizeFromOldSuccessorPreservesValidity", weak.LetsListsShorten()},
		{"FailPreservesValidity", weak.LetsBaseFail()},
		{"InitialStateIsValid", weak.StartsBelowMinimum()},
		{"ValidNetworkIsImprovable", weak.KeepsDeadPredecessor()},
		{"RepairLowersTheError", weak.BelievesEveryNotifier()},
		{"IdealNetworkIsNotImprovable", weak.BelievesEveryNotifier()},
		{"HealingConsiderPreservesValidity", weak.HealsTowardsAnyone()},
		{"EachEventCanOccur", mutant(func(p *model.Correct) { p.Join = func(*chord.Node, *chord.Node) {} })},
		{"JoinLookupPreservesValidity", mutant(func(p *model.Correct) {
			p.JoinLookup = func(n *chord.Node, _ chord.ID) { n.JoinLookup(0) }
		})},
		{"JoinPreservesValidity", mutant(func(p *model.Correct) {
			p.Join = func(n, answer *chord.Node) {
				if n.Join(answer); answer != nil {
					copy(n.Successors, answer.Successors)
				}
			}
		})},
		{"RectifyPreservesValidity", mutant(func(p *model.Correct) { p.Rectify = func(n *chord.Node, _ chord.ID, _ bool) { n.Fail() } })},
		{"HealingRectifyPreservesValidity", mutant(func(p *model.Correct) {
			p.Rectify = func(n *chord.Node, notifier chord.ID, _ bool) { n.Successors[0] = notifier }
		})},
		{"PendingDoesNotBlockRepair", mutant(func(p *model.Correct) {
			p.StabilizeFromOldSuccessor = func(n, best *chord.Node) {
				if !best.Pending.Valid {
					n.StabilizeFromOldSuccessor(best)
				}
			}
		})},
	} {
		l := lemmas[slices.IndexFunc(lemmas, func(l Lemma) bool { return l.Name == c.lemma })]
		if got := l.Check(t.Context(), Config{Protocol: c.protocol, Nodes: 5, Successors: 2}); got.Counterexample == "" {
			t.Errorf("%s holds of a weakened protocol: %+v", c.lemma, got)
		}
	}
}

// These lemmas run no step. What can be weakened is the base: r members, not r+1.
func TestASmallBaseIsCaught(t *testing.T) {
	for name, lemma := range map[string]func(*universe) error{
		"NoDuplicates": noDuplicates, "OrderedSuccessorLists": orderedSuccessorLists,
	} {
		u := newUniverse(t.Context(), model.Shipped(), 4, model.SetOf(0))
		if u.r = 2; lemma(u) == nil {
			t.Errorf("%s follows from a base of one", name)
		}
	}
	if bestSuccessorsFormOneOrderedRing(newUniverse(t.Context(), model.Shipped(), 4, 0)) == nil {
		t.Error("one ordered ring follows from no base at all")
	}
}

// randomValid draws whole states until the paper's definitions accept one.
func randomValid(random *rand.Rand, u *universe) *model.State {
	for {
		s := model.NewState(u.n, u.r, u.baseIDs)
		for x := range u.all.All() {
			states := u.asMember(x)
			if !u.base.Has(x) && random.IntN(3) == 0 {
				states = u.asOutsider(x)
			}
			model.CopyNode(&s.Nodes[x], &states[random.IntN(len(states))])
		}
		if s.Valid() {
			return s
		}
	}
}

// The lemmas look at one or two nodes at a time. This checks on whole networks
// that they miss no event, and that their conclusions carry over.
func TestLocalStepsCoverWholeNetworks(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	p := model.Shipped()
	p.Healing = true
	signature := func(e model.Event, before, answer, after *chord.Node) string {
		return fmt.Sprint(e, before, answer, after)
	}
	for _, base := range []model.Set{model.SetOf(0, 1, 2), model.SetOf(0, 3)} {
		u := newUniverse(t.Context(), p, 5, base)
		covered := map[string]bool{}
		for kind := model.JoinLookup; kind <= model.RectifyFromAnyMember; kind++ {
			if err := u.eachStep(kind, func(s *step) error {
				covered[signature(s.Event, s.before, s.answer, s.after)] = true
				return nil
			}); err != nil {
				t.Fatal(err)
			}
		}
		for range 300 {
			before := randomValid(random, u)
			for _, e := range p.Enabled(before, nil) {
				after := before.Clone()
				p.Apply(after, e)
				var answer *chord.Node
				if e.Kind == model.Join || e.Kind == model.StabilizeFromOldSuccessor || e.Kind == model.StabilizeFromNewSuccessor {
					answer = before.Answer(e.Peer)
				}
				if !covered[signature(e, &before.Nodes[e.Node], answer, &after.Nodes[e.Node])] {
					t.Fatalf("no step covers %s in %s", plain.Event(e), describe(before.Network))
				}
				if broken := model.Broken(model.Claims(p), before, e, after); len(broken) > 0 {
					t.Fatalf("%s in %s breaks %v", plain.Event(e), describe(before.Network), broken)
				}
			}
		}
	}
}

// Soundness must be the paper's Valid: no stronger, or some valid states would
// go unexamined.
func TestSoundListsAreExactlyTheValidOnes(t *testing.T) {
	u := newUniverse(t.Context(), model.Shipped(), 4, model.SetOf(0, 1, 3))
	s, valid := model.NewState(u.n, u.r, u.baseIDs), 0
	var choose func(x chord.ID)
	choose = func(x chord.ID) {
		if int(x) < u.n {
			for _, s.Nodes[x] = range listsWhere(x, u.n, u.r, func(*chord.Node) bool { return true }) {
				choose(x + 1)
			}
			return
		}
		listed := !slices.ContainsFunc(s.Nodes, func(n chord.Node) bool {
			return !slices.ContainsFunc(u.asMember(n.ID), func(m chord.Node) bool { return model.SameNode(&m, &n) })
		})
		if listed != s.Valid() {
			t.Fatalf("%s: listed %v, valid %v", describe(s.Network), listed, s.Valid())
		}
		if listed {
			valid++
		}
	}
	if choose(0); valid != 4 { // 0 and 1 may each skip 2, or not
		t.Errorf("%d valid states, want 4", valid)
	}
}

func TestACancelledLemmaDoesNotHold(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, l := range Lemmas() {
		if got := l.Check(ctx, Config{Protocol: model.Shipped(), Nodes: 5, Successors: 2}); !errors.Is(got.Stopped, context.Canceled) {
			t.Errorf("%s: %+v", l.Name, got)
		}
	}
}

func TestTheTrialInvariantIsNotInductive(t *testing.T) {
	c := Config{Protocol: model.Shipped(), Nodes: 6, Successors: 2}
	run, _, err := RefuteTrial(t.Context(), c)
	if err != nil {
		t.Fatal(err)
	}
	if run.Events() != 1 || len(run.Watch) != 8 || len(run.Steps[0].Broken) > 0 || len(run.Last().Broken) == 0 {
		t.Errorf("no refutation:\n%s", run.Story())
	}
	c.Nodes = 3
	if _, _, err := RefuteTrial(t.Context(), c); !errors.Is(err, ErrNoCounterexample) {
		t.Errorf("on 3 nodes: %v", err)
	}
}
