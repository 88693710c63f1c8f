package overlay

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/chordal/chordal/chord"
)

// Package sim tests this code with messages in flight, and package member over
// gRPC. Here the network is instant, so that single steps can be looked at.
type instant struct {
	nodes    map[Peer]*Node
	ring     []Peer
	queries  int
	notified []Peer
}

func (n *instant) First(peers ...Peer) *State {
	for _, p := range peers {
		if n.queries++; n.nodes[p] != nil && n.nodes[p].State() != nil {
			return n.nodes[p].State()
		}
	}
	return nil
}

func (n *instant) Route(to Peer, position chord.ID) *Route {
	if n.First(to) == nil {
		return nil
	}
	return n.nodes[to].Route(position)
}

func (n *instant) Notify(to Peer) { n.notified = append(n.notified, to) }
func (n *instant) Nudge(Peer)     {}

func idealRing(size, r int) *instant {
	net := &instant{nodes: map[Peer]*Node{}}
	for i := range size {
		net.ring = append(net.ring, PeerAt(fmt.Sprintf("n%d:1", i), 0))
	}
	slices.SortFunc(net.ring, func(a, b Peer) int { return cmp.Compare(a.ID, b.ID) })
	twice := slices.Concat(net.ring, net.ring)
	for i, p := range net.ring {
		net.nodes[p] = NewNode(Config{Self: p})
		net.nodes[p].Start(twice[i+size-1], twice[i+1:][:r])
	}
	for _, p := range net.ring {
		net.nodes[p].FixFingers(net)
	}
	return net
}

func (n *instant) owner(position chord.ID) Peer {
	live := slices.DeleteFunc(slices.Clone(n.ring), func(p Peer) bool { return n.nodes[p] == nil })
	return slices.MinFunc(live, func(a, b Peer) int { return cmp.Compare(a.ID-position, b.ID-position) })
}

func TestIdentifiersAreFixed(t *testing.T) {
	// printf '127.0.0.1:7400#17' | sha256sum
	if got := PeerAt("127.0.0.1:7400", 17).ID.String(); got != "05c4f4706aeedcaf" {
		t.Error(got)
	}
}

func TestFingersAreRightAndCheapToKeep(t *testing.T) {
	net := idealRing(200, 3)
	for p, node := range net.nodes {
		for k, finger := range node.fingers.table {
			if want := net.owner(fingerStart(p.ID, k)); finger != want {
				t.Fatalf("finger %d of %v is %v, not %v", k, p.ID, finger.ID, want.ID)
			}
		}
		net.queries = 0
		node.FixFingers(net)
		if node.Stabilize(net); net.queries > 2 || len(net.notified) > 0 {
			t.Fatalf("at rest: %d queries and %d notifications", net.queries, len(net.notified))
		}
	}
}

// A lookup may fail where a whole list is dead, but it is never wrong.
func TestLookupsRouteAroundTheDead(t *testing.T) {
	net, random := idealRing(200, 3), rand.New(rand.NewPCG(1, 2))
	for _, i := range random.Perm(200)[:60] {
		delete(net.nodes, net.ring[i])
	}
	failed := 0
	for range 1000 {
		position := chord.ID(random.Uint64())
		found, err := Lookup(net, net.owner(chord.ID(random.Uint64())), position)
		if errors.Is(err, ErrNoRoute) {
			failed++
		} else if found.Successor.Self != net.owner(position) {
			t.Fatalf("%v: got %v, want %v", position, found.Successor.Self, net.owner(position))
		}
	}
	if failed == 0 || failed > 300 {
		t.Errorf("%d of 1000 failed", failed)
	}
}

func TestANewcomerIsFoundBeforeItIsInAnyList(t *testing.T) {
	net, newcomer := idealRing(20, 2), PeerAt("new:1", 0)
	successor := net.owner(newcomer.ID)
	net.nodes[newcomer] = NewNode(Config{Self: newcomer})
	if err := net.nodes[newcomer].Join(net, net.ring[0]); err != nil || !slices.Equal(net.notified, []Peer{successor}) {
		t.Fatalf("%v; notified %v", err, net.notified)
	}
	net.nodes[successor].Rectify(net, newcomer)
	if found, err := Lookup(net, net.ring[3], newcomer.ID); err != nil || found.Successor.Self != newcomer {
		t.Errorf("%+v, %v", found, err)
	}
}

func TestARejoinPassesOverItsOwnObsoletePointer(t *testing.T) {
	net := idealRing(10, 2)
	node := NewNode(Config{Self: net.ring[4]})
	net.nodes[net.ring[4]] = node
	if err := node.Join(net, net.ring[0]); err != nil || !slices.Equal(node.State().Successors, net.ring[5:7]) {
		t.Errorf("%+v, %v", node.State(), err)
	}
}

func TestADeadSuccessorIsNeverAdopted(t *testing.T) {
	net := idealRing(10, 2)
	delete(net.nodes, net.ring[1])
	node := net.nodes[net.ring[0]]
	for range 2 { // its successor's predecessor is still the dead one
		if node.Stabilize(net); !slices.Equal(node.State().Successors, net.ring[2:4]) {
			t.Fatalf("%+v", node.State())
		}
	}
	if net.nodes[net.ring[2]].Rectify(net, net.ring[0]); net.First(net.ring[2]).Predecessor != net.ring[0] {
		t.Error("a dead predecessor was kept")
	}
	if net.nodes[net.ring[2]].Rectify(net, net.ring[9]); net.First(net.ring[2]).Predecessor != net.ring[0] {
		t.Error("a live predecessor gave way to a farther one")
	}
}

// In a ring too large to walk, a newcomer sees only the members near its slots.
func TestSurroundingsSufficeToChoose(t *testing.T) {
	for _, size := range []int{5, 100, 1500} {
		net := idealRing(size, 3)
		var all []chord.ID
		for _, p := range net.ring {
			all = append(all, p.ID)
		}
		for _, address := range []string{"a:1", "b:1", "c:1"} {
			seen := Surroundings(net, net.ring[1], address)
			if got, want := ChooseSlot(address, seen, 0), ChooseSlot(address, all, 0); got != want || size > 1000 && len(seen) == size {
				t.Errorf("%d members, %d seen: chose slot %d, not %d", size, len(seen), got.Slot, want.Slot)
			}
		}
	}
}

func TestFoundersSpreadEvenly(t *testing.T) {
	for size := 3; size <= 8; size++ {
		var addresses []string
		for i := range size {
			addresses = append(addresses, fmt.Sprintf("127.0.0.1:%d", 7400+i))
		}
		peers := Spread(addresses)
		for i, p := range peers {
			if share := float64(peers[(i+1)%size].ID-p.ID) / math.MaxUint64 * float64(size); p.Address != addresses[i] || share > 1.15 {
				t.Errorf("%d founders: the one after %s has %.2f shares", size, p.Address, share)
			}
		}
	}
}
