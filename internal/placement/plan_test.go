package placement

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/chordal/chordal/internal/wire/storepb"
)

func TestNearestWrapsRound(t *testing.T) {
	a, b, c := &storepb.Node{Id: 1, Position: 10}, &storepb.Node{Id: 2, Position: 20}, &storepb.Node{Id: 3, Position: 30}
	if got := Nearest(30, 2, []*storepb.Node{b, c, a, c}); !slices.Equal(got, []*storepb.Node{c, a}) {
		t.Errorf("got %v", got)
	}
}

// However the wanted nodes change in mid-move, a group never loses a voter, and
// arrives once they stop changing.
func TestMovesArrive(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	var nodes []*storepb.Node
	for id := range uint64(7) {
		nodes = append(nodes, &storepb.Node{Id: id + 1})
	}
	for range 300 {
		s := situation{group: storepb.NewDescriptor(0, 0, 1, nodes[:1+random.IntN(3)]...), replicas: 3}
		for step := 0; step < 20 || !s.arrived(); step++ {
			if step == 0 || step < 20 && random.IntN(4) == 0 {
				random.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
				s.wanted = slices.Clone(nodes[:3])
			}
			s.caughtUp = map[uint64]bool{}
			for _, m := range s.group.Members {
				s.caughtUp[m.Replica] = step >= 20 || random.IntN(2) == 0
			}
			change := s.step()
			if s.group.Joint() {
				change = &storepb.Change{Base: s.group.Index}
			}
			if step > 50 {
				t.Fatalf("%v never reaches %v", s.group, s.wanted)
			} else if change == nil {
				continue
			}
			next := s.group.Apply(change, s.group.Index+1)
			if n := len(next.Voters()); n < len(s.group.Voters()) || n > 3 || change.Promote != 0 && !s.caughtUp[change.Promote] {
				t.Fatalf("%v took %v to %v", change, s.group, next)
			}
			s.group = next
		}
		for _, node := range s.wanted {
			if s.group.On(node.Id) == nil {
				t.Fatalf("%v has arrived without %v", s.group, node)
			}
		}
	}
}

func TestRemovalIsSettledByAMajority(t *testing.T) {
	d := directory{entries: map[uint32]*entry{}}
	old := storepb.NewDescriptor(0, 0, 1, &storepb.Node{Id: 1}, &storepb.Node{Id: 2}, &storepb.Node{Id: 3})
	next := old.Apply(&storepb.Change{Base: 1, Add: &storepb.Node{Id: 4}}, 2).
		Apply(&storepb.Change{Base: 2, Promote: 4, Remove: 1}, 3).Apply(&storepb.Change{Base: 3}, 4)
	for _, step := range []struct {
		from    uint64
		group   *storepb.Descriptor
		settled bool
	}{{2, next, false}, {1, next, false}, {3, old, false}, {2, next, false}, {4, next, true}} {
		d.note(step.from, &storepb.Listing{Group: step.group})
		if l := d.listing(0); l.Group != next || l.Settled != step.settled {
			t.Fatalf("after node %d: %v", step.from, l)
		}
	}
}
