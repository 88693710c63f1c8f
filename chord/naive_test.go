package chord_test

import (
	"maps"
	"slices"

	"github.com/chordal/chordal/chord"
)

// naive spells out the definitions with no regard for speed.
type naive map[chord.ID]*chord.Node

func newNaive(net chord.Network) naive {
	m := naive{}
	for i, n := range net.Nodes {
		if n.IsMember() && m[n.ID] == nil {
			m[n.ID] = &net.Nodes[i]
		}
	}
	return m
}

func (m naive) where(ok func(chord.ID) bool) ids {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(m)), func(x chord.ID) bool { return !ok(x) })
}

// path follows best successors from x for long enough to go round any ring.
func (m naive) path(x chord.ID) (path ids) {
	for range m {
		i := slices.IndexFunc(m[x].Successors, func(s chord.ID) bool { return m[s] != nil })
		if i < 0 {
			break
		}
		x = m[x].Successors[i]
		path = append(path, x)
	}
	return path
}

func (m naive) onRing(x chord.ID) bool { return slices.Contains(m.path(x), x) }

func (m naive) principal(x chord.ID) bool {
	return len(m.where(func(y chord.ID) bool { return m[y].Skips(x) })) == 0
}

func (m naive) violations(base ids) (violated []chord.Conjunct) {
	ring := m.where(m.onRing)
	if len(ring) == 0 {
		violated = append(violated, chord.AtLeastOneRing)
	}
	forbid := func(c chord.Conjunct, among ids, bad func(chord.ID) bool) {
		if slices.ContainsFunc(among, bad) {
			violated = append(violated, c)
		}
	}
	forbid(chord.AtMostOneRing, ring, func(x chord.ID) bool { return !slices.Contains(m.path(ring[0]), x) })
	forbid(chord.OrderedRing, ring, func(x chord.ID) bool {
		return slices.ContainsFunc(m.path(x), func(y chord.ID) bool { return chord.Between(x, y, m.path(x)[0]) })
	})
	forbid(chord.ConnectedAppendages, slices.Collect(maps.Keys(m)), func(x chord.ID) bool { return !slices.ContainsFunc(m.path(x), m.onRing) })
	forbid(chord.BaseNotSkipped, base, func(x chord.ID) bool { return m[x] != nil && !m.principal(x) })
	return violated
}

func (m naive) measure() (levels []int) {
	pointerError := func(p chord.Pointer, better func(chord.ID) bool) int {
		switch {
		case !p.Valid:
			return len(m)
		case m[p.ID] == nil:
			return len(m) + 1
		}
		return len(m.where(better))
	}
	for x, n := range m {
		for len(levels) < len(n.Successors) {
			levels = append(levels, 0)
		}
		first := n.Successors[0]
		levels[0] += pointerError(n.Predecessor, func(y chord.ID) bool { return chord.Between(n.Predecessor.ID, y, x) })
		levels[0] += pointerError(chord.To(first), func(y chord.ID) bool { return chord.Between(x, y, first) })
		for k, s := range n.Successors[1:] {
			if m[first] == nil || k >= len(m[first].Successors) || m[first].Successors[k] != s {
				levels[k+1]++
			}
		}
	}
	return levels
}
