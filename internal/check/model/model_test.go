package model

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/chordal/chordal/chord"
)

type ids = []chord.ID

// stateOf gives node i the list lists[i].
func stateOf(lists ...ids) *State {
	s := NewState(len(lists), 2, nil)
	for i, list := range lists {
		s.Nodes[i].Successors = list
	}
	return s
}

func TestShortcutsAgreeWithTheDefinitions(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	for range 3000 {
		s := NewState(6, 2, nil)
		for i := range s.Nodes {
			for range random.IntN(3) {
				s.Nodes[i].Successors = append(s.Nodes[i].Successors, chord.ID(random.IntN(6)))
			}
		}
		if ring, _ := s.Members(); s.Ring() != SetOf(ring...) {
			t.Fatalf("%+v: ring %d, want %d", s, s.Ring().IDs(), ring)
		}
		for x := range s.Live().All() {
			others := s.Live().Without(x)
			want := !slices.ContainsFunc(others.IDs(), func(y chord.ID) bool { return SetOf(s.Nodes[y].Successors...)&others == 0 })
			if got := slices.Contains(Shipped().Enabled(s, nil), Event{Fail, x, x}); got != want {
				t.Fatalf("%+v: %d may fail: %v", s, x, got)
			}
		}
	}
}

func TestConjectures(t *testing.T) {
	for _, c := range []struct {
		property      string
		holds, broken *State
	}{
		{"NoEjects",
			stateOf(ids{1, 3}, ids{3, 0}, ids{3, 0}, ids{0, 1}),
			stateOf(ids{1, 2}, ids{3, 0}, ids{3, 0}, ids{0, 1})},
		{"NoConflictingDates",
			stateOf(ids{1, 3}, ids{2, 3}, ids{3, 4}, ids{4, 0}, ids{0, 1}),
			stateOf(ids{1, 3}, ids{2, 4}, ids{3, 4}, ids{4, 0}, ids{0, 1})},
		{"OrderedAppendages",
			stateOf(ids{0}, ids{2}, ids{0}),
			stateOf(ids{0}, ids{0}, ids{1})},
		{"OrderedMerges",
			stateOf(ids{1}, ids{0}, ids{0}),
			stateOf(ids{2}, ids{0}, ids{0})},
		{"ValidSuccessorList",
			stateOf(ids{1, 2}, ids{3}, nil, ids{0}),
			stateOf(ids{1, 2}, ids{3}, ids{3}, ids{0})},
	} {
		if p := Named(c.property)[0]; !p.State(&View{State: c.holds}) || p.State(&View{State: c.broken}) {
			t.Errorf("%s does not tell its two examples apart", c.property)
		}
	}
}

func TestSubsetsAndPlacements(t *testing.T) {
	if got := slices.Collect(SetOf(1, 63).Subsets()); !slices.Equal(got, []Set{0, SetOf(1), SetOf(63), SetOf(1, 63)}) {
		t.Errorf("subsets %b", got)
	}
	if got := len(Placements(9, 4)); got != 126 {
		t.Errorf("%d ways to choose 4 of 9", got)
	}
}
