package chord_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/chordal/chordal/chord"
)

// lists makes a network from extended successor lists.
func lists(base []chord.ID, extended ...[]chord.ID) chord.Network {
	net := chord.Network{Base: base}
	for _, l := range extended {
		net.Nodes = append(net.Nodes, chord.Node{ID: l[0], Successors: l[1:]})
	}
	return net
}

type ids = []chord.ID

func ideal(t testing.TB, size, r int) chord.Network {
	base := make(ids, size)
	for i := range base {
		base[i] = chord.ID(i) * 0x9e3779b97f4a7c15
	}
	net, err := chord.NewNetwork(base, r)
	if err != nil {
		t.Fatal(err)
	}
	return net
}

func TestNewNetworkIsIdeal(t *testing.T) {
	for _, size := range []int{4, 17, 100_000} {
		net := ideal(t, size, 3)
		if !net.Valid() || !net.Ideal() || len(net.Principals()) != size || !slices.Equal(net.Measure(nil), []int{0, 0, 0}) {
			t.Errorf("%d members: violations %v, ideal %v, measure %v", size, net.Violations(), net.Ideal(), net.Measure(nil))
		}
	}
}

func TestNewNetworkRefuses(t *testing.T) {
	for _, c := range []struct {
		base  ids
		r     int
		want  string
		small bool
	}{
		{ids{1, 2}, 2, "need 3 members, not 2", true},
		{nil, 1, "need 2 members, not 0", true},
		{ids{1, 2, 1}, 2, "twice", false},
		{ids{1, 2}, 0, "at least 1 entry", false},
	} {
		_, err := chord.NewNetwork(c.base, c.r)
		if err == nil || !strings.Contains(err.Error(), c.want) || errors.Is(err, chord.ErrSmallBase) != c.small {
			t.Errorf("NewNetwork(%d, %d): %v, want %q", c.base, c.r, err, c.want)
		}
	}
}

func TestEachConjunctFailsAlone(t *testing.T) {
	for want, net := range map[chord.Conjunct]chord.Network{
		chord.AtLeastOneRing:      {},
		chord.AtMostOneRing:       lists(nil, ids{1, 3}, ids{3, 1}, ids{2, 4}, ids{4, 2}),
		chord.OrderedRing:         lists(nil, ids{1, 3}, ids{3, 2}, ids{2, 1}),
		chord.ConnectedAppendages: lists(nil, ids{1, 2}, ids{2, 1}, ids{3, 4}, ids{4, 9}),
		chord.BaseNotSkipped:      lists(ids{1, 2}, ids{1, 3}, ids{2, 3}, ids{3, 1}),
	} {
		if got := net.Violations(); !slices.Equal(got, []chord.Conjunct{want}) || net.Valid() {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

// anyNetwork draws snapshots that no protocol would produce: unsorted, with
// repeated nodes, lists of any length, and identifiers at both ends of the space.
var anyNetwork = rapid.Custom(func(t *rapid.T) chord.Network {
	id := rapid.SampledFrom(ids{0, 1, 2, 3, 4, 5, 1 << 63, 1<<64 - 1})
	node := rapid.Custom(func(t *rapid.T) chord.Node {
		n := chord.Node{ID: id.Draw(t, "id"), Successors: rapid.SliceOfN(id, 0, 3).Draw(t, "successors")}
		if rapid.Bool().Draw(t, "has predecessor") {
			n.Predecessor = chord.To(id.Draw(t, "predecessor"))
		}
		return n
	})
	return chord.Network{Nodes: rapid.SliceOfN(node, 0, 24).Draw(t, "nodes"), Base: rapid.SliceOfN(id, 0, 3).Draw(t, "base")}
})

func TestAgreesWithTheDefinitions(t *testing.T) {
	for seed := range 5000 {
		net := anyNetwork.Example(seed)
		want := newNaive(net)
		ring, appendages := net.Members()
		for name, agree := range map[string]bool{
			"Violations": slices.Equal(net.Violations(), want.violations(net.Base)),
			"Members":    slices.Equal(ring, want.where(want.onRing)) && len(ring)+len(appendages) == len(want),
			"Principals": slices.Equal(net.Principals(), want.where(want.principal)),
			"Measure":    slices.Equal(net.Measure([]int{7})[1:], want.measure()),
			"Ideal":      !net.Ideal() || want.measure()[0] == 0,
		} {
			if !agree {
				t.Fatalf("seed %d: %s disagrees on %+v", seed, name, net)
			}
		}
	}
}

func TestEveryPointerCountsTowardsIdeal(t *testing.T) {
	for i := range 5 {
		for level := -1; level < 3; level++ {
			net := ideal(t, 5, 3)
			if n := &net.Nodes[i]; level < 0 {
				n.Predecessor = chord.Pointer{}
			} else {
				n.Successors[level] = n.ID
			}
			if net.Ideal() || net.Measure(nil)[max(level, 0)] == 0 {
				t.Errorf("node %d, level %d: ideal %v, measure %v", i, level, net.Ideal(), net.Measure(nil))
			}
		}
	}
	if (chord.Network{}).Ideal() {
		t.Error("a network without members is ideal")
	}
}

func TestSmallNetworksDoNotAllocate(t *testing.T) {
	net := ideal(t, 16, 3)
	slices.Reverse(net.Nodes)
	levels := make([]int, 0, 3)
	if n := testing.AllocsPerRun(10, func() { net.Valid(); net.Ideal(); net.Measure(levels) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkValid(b *testing.B) {
	for name, size := range map[string]int{"7": 7, "100000": 100_000} {
		b.Run(name, func(b *testing.B) {
			net := ideal(b, size, 2)
			net.Base = net.Base[:3]
			for b.Loop() {
				net.Valid()
			}
		})
	}
}
