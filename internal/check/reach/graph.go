package reach

import (
	"encoding/binary"
	"iter"

	"github.com/chordal/chordal/internal/check/model"
)

// duties is a set of what fairness asks for: see [model.Event.Duty].
type duties uint64

const (
	// MaxNodes is as many nodes as have their duties fit in a word.
	MaxNodes = 12

	allDuties   duties = 1<<(MaxNodes*model.Duties) - 1
	noDuty             = 62      // the number of a repair that fairness does not ask for
	idealVertex duties = 1 << 63 // in place of the idle duties of an ideal state
)

func only(duty uint8) duties { return 1 << duty & allDuties }

// graph has a vertex for each state, and an edge for each repair event that
// changes a state which is not ideal.
type graph struct {
	vertices vector[vertex]
	edges    vector[edge]
}

// edge is a target and a duty, without padding: there are several for each state.
type edge [5]byte

func (e *edge) to() index    { return binary.LittleEndian.Uint32(e[:]) }
func (e *edge) duty() duties { return only(e[4]) }

type vertex struct {
	end  int    // its edges end here, and begin where the last vertex's end
	idle duties // enabled, but they change nothing
}

func newGraph() *graph {
	return &graph{vector[vertex]{width: 1}, vector[edge]{width: 1}}
}

func (g *graph) extend(vertices []vertex, moves []move) {
	for _, v := range vertices {
		v.end += g.edges.len
		g.vertices.extend()[0] = v
	}
	for i := range moves {
		if m := &moves[i]; m.repair {
			e := &g.edges.extend()[0]
			binary.LittleEndian.PutUint32(e[:], m.to)
			e[4] = m.duty
		}
	}
}

func (g *graph) bytes() int64 { return g.vertices.bytes() + g.edges.bytes() }

func (g *graph) idle(v index) duties { return g.vertices.at(int(v)).idle }

func (g *graph) span(v index) (begin, end int) {
	if v > 0 {
		begin = g.vertices.at(int(v) - 1).end
	}
	return begin, g.vertices.at(int(v)).end
}

// from yields the target and the duty of each edge from v.
func (g *graph) from(v index) iter.Seq2[index, duties] {
	return func(yield func(index, duties) bool) {
		for e, end := g.span(v); e < end; e++ {
			if !yield(g.edges.at(e).to(), g.edges.at(e).duty()) {
				return
			}
		}
	}
}

func (g *graph) enabled(v index) duties {
	enabled := g.idle(v)
	for _, duty := range g.from(v) {
		enabled |= duty
	}
	return enabled
}
