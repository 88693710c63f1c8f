package reach

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/chordal/chordal/internal/check/model"
)

func randomGraph(random *rand.Rand, states int) *graph {
	g := newGraph()
	for range states {
		var v vertex
		var moves []move
		for _, duty := range []uint8{0, 1, 2, noDuty} {
			switch random.IntN(5) {
			case 0:
				v.idle |= only(duty)
			case 1, 2, 3:
				moves = append(moves, move{to: random.Uint32N(uint32(states)), duty: duty, repair: true})
			}
		}
		if random.IntN(4) == 0 {
			v.idle, moves = idealVertex, nil
		}
		v.end = len(moves)
		g.extend([]vertex{v}, moves)
	}
	return g
}

// isTrap reports whether a fair run can visit exactly these states for ever.
func isTrap(g *graph, states model.Set, fairness model.Fairness) bool {
	var done, sometimes duties
	always := allDuties
	for v := range states.All() {
		if g.idle(index(v)) == idealVertex {
			return false
		}
		reached := model.SetOf(v)
		for range states.Len() {
			for from := range reached.All() {
				done |= g.idle(index(from))
				for to, duty := range g.from(index(from)) {
					if states>>to&1 != 0 {
						reached, done = reached|1<<to, done|duty
					}
				}
			}
		}
		if reached != states {
			return false
		}
		sometimes, always = sometimes|g.enabled(index(v)), always&g.enabled(index(v))
	}
	if fairness == model.Weak {
		return always&^done == 0
	}
	return sometimes&^done == 0
}

func TestTrapsAgreeWithTryingEverySetOfStates(t *testing.T) {
	const states = 7
	random := rand.New(rand.NewPCG(3, 4))
	verdicts := map[[2]bool]int{}
	for round := range 1500 {
		g := randomGraph(random, states)
		var verdict [2]bool
		for i, fairness := range []model.Fairness{model.Strong, model.Weak} {
			var trapped model.Set
			for set := range model.Everyone(states).Subsets() {
				if set != 0 && isTrap(g, set, fairness) {
					trapped |= set
				}
			}
			trap, err := findTrap(t.Context(), g, fairness)
			if verdict[i] = trap != nil; err != nil || verdict[i] != (trapped != 0) || trap != nil && trap[0] != index(trapped.IDs()[0]) {
				t.Fatalf("round %d, fairness %d: trap %v, %v; want the first of %07b", round, fairness, trap, err, trapped)
			}
			if trap == nil {
				continue
			}
			visited := model.Set(1) << trap[0]
			for _, h := range g.fairLoop(trap, fairness) {
				visited |= 1 << h.to
			}
			if !isTrap(g, visited, fairness) || !slices.IsSorted(trap) {
				t.Fatalf("round %d, fairness %d: the loop through %07b is not fair", round, fairness, visited)
			}
		}
		verdicts[verdict]++
	}
	if len(verdicts) != 3 { // a strongly fair run is weakly fair
		t.Errorf("the graphs do not tell the cases apart: %v", verdicts)
	}
}
