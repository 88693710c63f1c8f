package reach

import (
	"slices"

	"github.com/chordal/chordal/internal/check/model"
	"github.com/chordal/chordal/internal/check/trace"
)

// hop is one step within a trap.
type hop struct {
	to   index
	duty duties
}

// lasso returns a shortest run into a trap, followed by a fair loop within it.
func (s *search) lasso(g *goal, trap []index) *trace.Trace {
	t := s.traceTo(trap[0], g)
	loop := s.graph.fairLoop(trap, g.Fairness)
	for _, h := range loop {
		s.step(t, h.to, func(e model.Event) bool {
			duty, ok := e.Duty()
			return e.Kind.IsRepair() && (ok && only(uint8(duty)) == h.duty || !ok && h.duty == 0)
		})
	}
	t.Loop = len(loop)
	t.Last().Broken = []string{g.Name}
	return t
}

// fairLoop walks from the trap's first state and back, until the walk owes
// nothing. It is empty if no duty is enabled there.
func (g *graph) fairLoop(trap []index, fairness model.Fairness) (loop []hop) {
	at := trap[0]
	var done duties
	owed := g.enabled(at)
	for owed&^done != 0 || at != trap[0] {
		due := owed &^ done
		path := g.pathWithin(trap, at, func(h hop) bool {
			if due == 0 {
				return h.to == trap[0]
			}
			return h.duty&due != 0 || fairness == model.Weak && due&^g.enabled(h.to) != 0
		})
		for _, h := range path {
			at, done = h.to, done|h.duty
			if fairness == model.Weak {
				owed &= g.enabled(at)
			} else {
				owed |= g.enabled(at)
			}
		}
		loop = append(loop, path...)
	}
	return loop
}

// pathWithin returns a shortest path within the trap that ends in a wanted hop.
func (g *graph) pathWithin(trap []index, from index, wanted func(hop) bool) []hop {
	paths := map[index][]hop{from: nil}
	for queue := []index{from}; len(queue) > 0; queue = queue[1:] {
		v := queue[0]
		var hops []hop
		for idle := g.idle(v); idle != 0; idle &= idle - 1 {
			hops = append(hops, hop{v, idle & -idle})
		}
		for to, duty := range g.from(v) {
			if _, inside := slices.BinarySearch(trap, to); inside {
				hops = append(hops, hop{to, duty})
			}
		}
		for _, h := range hops {
			path := append(slices.Clip(paths[v]), h)
			if wanted(h) {
				return path
			}
			if _, seen := paths[h.to]; !seen {
				paths[h.to], queue = path, append(queue, h.to)
			}
		}
	}
	panic("a trap owes a duty that it cannot do")
}
