package reach

import (
	"math/bits"

	"github.com/chordal/chordal/internal/check/model"
)

// expander checks a run of states and lists their successors. It only reads
// what is shared, so many can work at once.
type expander struct {
	*search
	// Between events these are the same state. An event changes one node of after.
	before, after model.View
	loaded        []uint64
	events        []model.Event
	sink          uint64 // keeps the compiler from dropping warm's reads

	// The results of the latest run.
	moves    []move
	keys     []uint64 // one for each move
	unknown  []int    // the moves that lead to states not yet visited
	vertices []vertex // one for each state; their end counts repairs in this run alone
	repairs  int
	failures []failure
}

// move is an event that changes the state.
type move struct {
	from, to index
	hash     uint32
	repair   bool
	duty     uint8
}

// failure is where a property is broken: in a state, or by an event in it.
type failure struct {
	goal  *goal
	at    index
	event *model.Event
}

func (s *search) newExpander() *expander {
	return &expander{
		search: s, loaded: s.codec.encode(s.start),
		before: model.View{State: s.start.Clone()}, after: model.View{State: s.start.Clone()},
	}
}

func (w *expander) run(from, to int) {
	w.moves, w.keys, w.unknown = w.moves[:0], w.keys[:0], w.unknown[:0]
	w.vertices, w.repairs, w.failures = w.vertices[:0], 0, w.failures[:0]
	for i := from; i < to; i++ {
		w.expand(index(i))
	}
	for from := 0; from < len(w.moves); from += warmLength {
		some := w.moves[from:min(from+warmLength, len(w.moves))]
		w.sink += w.visited.warm(some)
		for i := range some {
			var found bool
			if some[i].to, found = w.visited.find(w.key(from+i), some[i].hash); !found {
				w.unknown = append(w.unknown, from+i)
			}
		}
	}
}

func (w *expander) key(move int) []uint64 { return w.keys[move*w.codec.words:][:w.codec.words] }

// load unpacks a state. Neighbours in the queue differ in few nodes.
func (w *expander) load(key []uint64) {
	for i, word := range key {
		for differs := word ^ w.loaded[i]; differs != 0; {
			x := w.codec.owners[64*i+bits.TrailingZeros64(differs)]
			packed := w.codec.get(key, x)
			w.codec.unpack(w.before.State, x, packed)
			w.codec.unpack(w.after.State, x, packed)
			differs &^= w.codec.node << w.codec.places[x].shift
		}
		w.loaded[i] = word
	}
	w.before.Forget()
}

func (w *expander) expand(at index) {
	key := w.visited.keys.row(int(at))
	w.load(key)
	for _, g := range w.stateGoals {
		if !g.State(&w.before) {
			w.fail(g, at, nil)
		}
	}
	// Ideal states are left out of the repair graph: runs end there.
	inGraph := w.graph != nil && !w.before.Ideal()
	var idle duties
	w.events = w.protocol.Enabled(w.before.State, w.events[:0])
	for _, e := range w.events {
		duty := uint8(noDuty)
		if d, ok := e.Duty(); ok {
			duty = uint8(d)
		}
		w.protocol.Apply(w.after.State, e)
		was, is := w.codec.get(key, e.Node), w.codec.pack(w.after.State, e.Node)
		if is == was {
			idle |= only(duty)
			continue
		}
		if e.Kind.IsRepair() && is>>w.codec.digit != was>>w.codec.digit { // more than pending has changed
			w.checkRepair(at, e)
		}
		w.codec.unpack(w.after.State, e.Node, was)

		w.keys = append(w.keys, key...)
		next := w.key(len(w.moves))
		w.codec.set(next, e.Node, is)
		w.moves = append(w.moves, move{})
		m := &w.moves[len(w.moves)-1]
		m.from, m.hash, m.duty = at, hash(next), duty
		if m.repair = inGraph && e.Kind.IsRepair(); m.repair {
			w.repairs++
		}
	}
	if !inGraph {
		idle = idealVertex
	}
	w.vertices = append(w.vertices, vertex{end: w.repairs, idle: idle})
}

func (w *expander) checkRepair(at index, e model.Event) {
	w.after.Forget()
	for _, g := range w.repairGoals {
		if !g.Repair(&w.before, &w.after) {
			w.fail(g, at, new(e))
		}
	}
}

// fail keeps the first failure of each goal, which has the shortest trace.
func (w *expander) fail(g *goal, at index, e *model.Event) {
	for _, f := range w.failures {
		if f.goal == g {
			return
		}
	}
	w.failures = append(w.failures, failure{g, at, e})
}
