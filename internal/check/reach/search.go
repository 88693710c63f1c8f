package reach

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/chordal/chordal/internal/check/model"
	"github.com/chordal/chordal/internal/check/trace"
)

// Reasons for an unfinished search, beside those of its context.
var (
	ErrMemory   = errors.New("the memory bound was reached")
	errAllFound = errors.New("every property is violated")
)

// runLength is how many states one expander takes at a time.
const runLength = 1024

// search is a breadth-first search from one initial state.
//
// It takes the queue in batches. Expanders work on a batch in parallel, without
// locks, since nothing shared changes meanwhile. Their results are then merged
// in queue order, so states are numbered, and traces chosen, the same way on
// any number of processors.
type search struct {
	protocol model.Protocol
	start    *model.State
	memory   int64
	report   func(Progress)

	goals                   []*goal
	stateGoals, repairGoals []*goal // those still open at this depth

	codec   *codec
	visited *visited
	graph   *graph // nil unless a goal is about runs
	checked int    // the queue is the states from here on
	depth   int    // of the state at the head of the queue
}

// goal is a property, and the shortest trace yet found that breaks it.
type goal struct {
	model.Property
	trace *trace.Trace
}

// run returns nil if it has checked every reachable state.
func (s *search) run(ctx context.Context) error {
	s.codec = newCodec(len(s.start.Nodes), s.start.R)
	s.visited = newVisited(s.codec.words)
	first := s.codec.encode(s.start)
	s.visited.add(first, hash(first), 0)
	if slices.ContainsFunc(s.goals, (*goal).wantsRuns) {
		s.graph = newGraph()
	}
	expanders := make([]*expander, 4*runtime.GOMAXPROCS(0))
	for i := range expanders {
		expanders[i] = s.newExpander()
	}

	for ; s.checked < s.visited.len(); s.depth++ {
		for end := s.visited.len(); s.checked < end; {
			if !s.openGoals() {
				return errAllFound
			}
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			if err := s.merge(s.expand(expanders, end)); err != nil {
				return err
			}
			s.report(Progress{States: s.visited.len(), Depth: s.depth, Bytes: s.bytes()})
		}
	}
	s.depth--
	if s.graph == nil {
		return nil
	}
	s.report(Progress{States: s.visited.len(), Depth: s.depth, Bytes: s.bytes(), Cycles: true})
	s.visited.slots = nil // its share of the memory bound goes to the search for cycles
	return s.checkRuns(ctx)
}

func (g *goal) wantsRuns() bool { return g.Fairness != 0 && g.trace == nil }

// openGoals lists the goals for which this depth could give a first or a shorter
// trace, and reports whether there is a reason to go on.
func (s *search) openGoals() bool {
	s.stateGoals, s.repairGoals = s.stateGoals[:0], s.repairGoals[:0]
	for _, g := range s.goals {
		if g.State != nil && g.wants(s.depth) {
			s.stateGoals = append(s.stateGoals, g)
		}
		if g.Repair != nil && g.wants(s.depth+1) {
			s.repairGoals = append(s.repairGoals, g)
		}
	}
	return len(s.stateGoals)+len(s.repairGoals) > 0 || s.graph != nil
}

func (g *goal) wants(events int) bool { return g.trace == nil || events < g.trace.Events() }

// expand shares out the next batch, and returns the expanders that got some.
func (s *search) expand(expanders []*expander, end int) []*expander {
	expanders = expanders[:min(len(expanders), (end-s.checked+runLength-1)/runLength)]
	var next atomic.Int64
	work := func() {
		for i := int(next.Add(1) - 1); i < len(expanders); i = int(next.Add(1) - 1) {
			from := s.checked + i*runLength
			expanders[i].run(from, min(from+runLength, end))
		}
	}
	var wg sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), len(expanders)) - 1 {
		wg.Go(work)
	}
	work()
	wg.Wait()
	return expanders
}

func (s *search) merge(expanders []*expander) error {
	for _, w := range expanders {
		for _, f := range w.failures {
			s.record(f)
		}
		if err := s.makeRoom(len(w.unknown)); err != nil {
			return err
		}
		for _, i := range w.unknown {
			w.sink += s.visited.home(w.moves[i].hash) // as in warm
		}
		for _, i := range w.unknown {
			m := &w.moves[i]
			m.to = s.visited.add(w.key(i), m.hash, m.from)
		}
		if s.graph != nil {
			s.graph.extend(w.vertices, w.moves)
		}
		s.checked += len(w.vertices)
	}
	return nil
}

func (s *search) makeRoom(states int) error {
	need, size := s.bytes(), s.visited.slotsFor(states)
	grows := size > len(s.visited.slots)
	if grows {
		need += 8 * int64(size) // both tables exist for a moment
	}
	if need > s.memory || int64(s.visited.len()+states) > maxStates {
		return ErrMemory
	}
	if grows {
		s.visited.grow(size)
	}
	return nil
}

func (s *search) bytes() int64 {
	if s.graph == nil {
		return s.visited.bytes()
	}
	return s.visited.bytes() + s.graph.bytes()
}

func (s *search) record(f failure) {
	t := s.traceTo(f.at, f.goal)
	if f.event != nil {
		t.Do(*f.event)
	}
	if f.goal.wants(t.Events()) {
		f.goal.trace = t
	}
}

// traceTo replays a shortest run to a state.
func (s *search) traceTo(at index, g *goal) *trace.Trace {
	var path []index
	for ; at != 0; at = *s.visited.parents.at(int(at)) {
		path = append(path, at)
	}
	t := trace.New(s.protocol, s.start, []model.Property{g.Property})
	for _, to := range slices.Backward(path) {
		s.step(t, to, func(model.Event) bool { return true })
	}
	return t
}

// step extends a trace by a suitable event that leads to the given state.
func (s *search) step(t *trace.Trace, to index, suits func(model.Event) bool) {
	from := t.Last().State
	for _, e := range s.protocol.Enabled(from, nil) {
		next := from.Clone()
		s.protocol.Apply(next, e)
		if suits(e) && slices.Equal(s.codec.encode(next), s.visited.keys.row(int(to))) {
			t.Do(e)
			return
		}
	}
	panic("a step of the search cannot be replayed: the protocol is not deterministic")
}
