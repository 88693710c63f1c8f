package chord_test

import (
	"reflect"
	"testing"

	"github.com/chordal/chordal/chord"
)

func TestBetweenIsAClockwiseWalk(t *testing.T) {
	circle := ids{0, 1, 2, 1 << 63, 1<<64 - 2, 1<<64 - 1}
	for a := range circle {
		for b := range circle {
			for c := range circle {
				at := (a + 1) % len(circle)
				for at != b && at != c {
					at = (at + 1) % len(circle)
				}
				if want := at != c; chord.Between(circle[a], circle[b], circle[c]) != want {
					t.Errorf("Between(%v, %v, %v) is not %v", circle[a], circle[b], circle[c], want)
				}
			}
		}
	}
}

func TestEvents(t *testing.T) {
	type node = chord.Node
	var null chord.Pointer
	at10 := func(predecessor, pending chord.Pointer, list ...chord.ID) node {
		return node{ID: 10, Successors: list, Predecessor: predecessor, Pending: pending}
	}
	answer := func(id chord.ID, predecessor chord.Pointer) *node {
		return &node{ID: id, Successors: ids{40, 50}, Predecessor: predecessor}
	}
	to := chord.To
	for name, c := range map[string]struct {
		before, after node
		event         func(*node)
	}{
		"a lookup": {at10(null, null), at10(null, to(20)), func(n *node) { n.JoinLookup(20) }},
		"a join":   {at10(null, to(20)), at10(null, null, 20, 40), func(n *node) { n.Join(answer(20, to(5))) }},
		"a join meets silence": {at10(null, to(20)), at10(null, null),
			func(n *node) { n.Join(nil) }},
		"stabilizing past a dead entry refills the list": {at10(to(5), null, 20, 30), at10(to(5), null, 30, 40),
			func(n *node) { n.StabilizeFromOldSuccessor(answer(30, to(10))) }},
		"a closer successor is only pending": {at10(to(5), null, 20, 30), at10(to(5), to(15), 20, 40),
			func(n *node) { n.StabilizeFromOldSuccessor(answer(20, to(15))) }},
		"Null is not the identifier 0": {at10(null, null, 5, 8), at10(null, null, 5, 40),
			func(n *node) { n.StabilizeFromOldSuccessor(answer(5, null)) }},
		"a node may be its own successor": {at10(null, null, 20, 10), at10(null, null, 10, 20),
			func(n *node) { n.StabilizeFromOldSuccessor(n) }},
		"the closer successor answers": {at10(to(5), to(15), 20, 30), at10(to(5), null, 15, 40),
			func(n *node) { n.StabilizeFromNewSuccessor(answer(15, to(12))) }},
		"the closer successor is silent": {at10(to(5), to(15), 20, 30), at10(to(5), null, 20, 30),
			func(n *node) { n.StabilizeFromNewSuccessor(nil) }},
		"a first notifier":   {at10(null, null, 20), at10(to(30), null, 20), func(n *node) { n.Rectify(30, true) }},
		"a closer notifier":  {at10(to(5), null, 20), at10(to(7), null, 20), func(n *node) { n.Rectify(7, true) }},
		"a farther notifier": {at10(to(5), null, 20), at10(to(5), null, 20), func(n *node) { n.Rectify(3, true) }},
		"a dead predecessor": {at10(to(5), null, 20), at10(to(3), null, 20), func(n *node) { n.Rectify(3, false) }},
		"a failure":          {at10(to(5), to(15), 20), at10(null, null, ids{}...), (*node).Fail},
	} {
		if c.event(&c.before); !reflect.DeepEqual(c.before, c.after) {
			t.Errorf("%s: got %+v, want %+v", name, c.before, c.after)
		}
	}
}

func TestLocalMonitors(t *testing.T) {
	for _, c := range []struct {
		extended          ids
		distinct, ordered bool
	}{
		{ids{10}, true, true},
		{ids{50, 60, 5, 20}, true, true},
		{ids{52, 45, 20}, true, false},
		{ids{10, 20, 40, 30}, true, false},
		{ids{10, 20, 30, 10}, false, true},
		{ids{10, 20, 30, 20}, false, true},
		{ids{62, 48, 48}, false, false},
	} {
		n := chord.Node{ID: c.extended[0], Successors: c.extended[1:]}
		if n.NoDuplicates() != c.distinct || n.OrderedSuccessorLists() != c.ordered {
			t.Errorf("%d: distinct %v, ordered %v", c.extended, n.NoDuplicates(), n.OrderedSuccessorLists())
		}
	}
}
