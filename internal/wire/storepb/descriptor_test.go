package storepb

import (
	"math/rand/v2"
	"testing"

	"google.golang.org/protobuf/proto"
)

func three() *Descriptor { return NewDescriptor(0, 0, 1, &Node{Id: 11}, &Node{Id: 12}, &Node{Id: 13}) }

func TestAMoveNeedsBothMajorities(t *testing.T) {
	learning := three().Apply(&Change{Base: 1, Add: &Node{Id: 14}}, 2)
	joint := learning.Apply(&Change{Base: 2, Promote: 4, Remove: 1}, 3)
	moved := joint.Apply(&Change{Base: 3}, 4)
	for _, c := range []struct {
		name  string
		group *Descriptor
		agree []uint64
		want  bool
	}{
		{"a learner does not count", learning, []uint64{1, 4}, false},
		{"two voters", learning, []uint64{1, 2}, true},
		{"the old half alone", joint, []uint64{1, 2}, false},
		{"the new half alone", joint, []uint64{2, 4}, false},
		{"those in both", joint, []uint64{2, 3}, true},
		{"a majority of each", joint, []uint64{1, 2, 4}, true},
		{"the new voters", moved, []uint64{2, 4}, true},
		{"a removed voter", moved, []uint64{1, 2}, false},
	} {
		agree := map[uint64]bool{}
		for _, id := range c.agree {
			agree[id] = true
		}
		if got := c.group.Quorum(func(m *Member) bool { return agree[m.Replica] }); got != c.want {
			t.Errorf("%s: quorum is %v", c.name, got)
		}
	}
	if joint.Removed(1) || !moved.Removed(1) || moved.Removed(5) {
		t.Error("only the last descriptor proves a removal, and only of an id that was given out")
	}
	if recovered := NewDescriptor(0, 1, 1, &Node{Id: 12}); !recovered.After(moved) || !recovered.Removed(2) {
		t.Error("a new epoch must supersede every replica of the old")
	}
}

// Whatever changes reach the log, descriptors stay well formed and reuse no id.
func TestRandomChangesKeepDescriptorsValid(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	d, removed, applied := three(), map[uint64]bool{}, 0
	pick := func() uint64 { return uint64(random.IntN(2)) * d.Members[random.IntN(len(d.Members))].Replica }
	for index := uint64(2); index < 5000; index++ {
		c := &Change{Base: d.Index - uint64(random.IntN(8)/7), Promote: pick(), Remove: pick()}
		if random.IntN(4) == 0 {
			c.Add = &Node{Id: 10 + random.Uint64N(8)}
		}
		before := proto.CloneOf(d)
		next := d.Apply(c, index)
		if !proto.Equal(d, before) {
			t.Fatal("Apply changed its receiver")
		} else if next == nil {
			continue
		}
		if err := next.Check(1); err != nil || c.Base != d.Index || len(next.Voters()) < len(d.Voters()) {
			t.Fatalf("%v took %v to %v: %v", c, d, next, err)
		}
		for _, m := range d.Members {
			removed[m.Replica] = next.Removed(m.Replica)
		}
		for _, m := range next.Members {
			if removed[m.Replica] {
				t.Fatalf("replica %d came back", m.Replica)
			}
		}
		if d, applied = next, applied+1; len(d.Voters()) > 5 && !d.Joint() {
			d, removed = NewDescriptor(0, 0, index, d.Members[0].Node), map[uint64]bool{}
		}
	}
	if applied < 200 {
		t.Errorf("only %d changes applied", applied)
	}
}

func FuzzDescriptor(f *testing.F) {
	group, _ := proto.Marshal(three())
	change, _ := proto.Marshal(&Change{Base: 1, Add: &Node{Id: 14}})
	f.Add(group, change)
	f.Fuzz(func(t *testing.T, group, change []byte) {
		d, c := new(Descriptor), new(Change)
		if proto.Unmarshal(group, d) != nil || proto.Unmarshal(change, c) != nil || d.Check(64) != nil {
			return
		}
		if next := d.Apply(c, d.Index+1); next != nil {
			if err := next.Check(64); err != nil {
				t.Fatalf("%v took %v to %v: %v", c, d, next, err)
			}
		}
	})
}
