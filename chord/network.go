package chord

import (
	"errors"
	"fmt"
	"slices"
)

// Network is a snapshot of many nodes: the subject of the global properties.
//
// Any snapshot will do, however broken. Nodes may come in any order. A node
// that is absent, or is not a member, is dead. Of two members with one
// identifier, the first counts.
//
// Methods take O(N log N) time. Up to 16 nodes they allocate only their results.
type Network struct {
	Nodes []Node
	// Base is the stable base: the members that are assumed never to fail.
	Base []ID
}

// ErrSmallBase is the refusal to start a ring from fewer than r+1 members.
var ErrSmallBase = errors.New("the stable base is too small")

// NewNetwork returns the initial state: the base as an ideal ring, in
// identifier order, with r successors in each list.
func NewNetwork(base []ID, r int) (Network, error) {
	if r < 1 {
		return Network{}, fmt.Errorf("a successor list needs at least 1 entry, not %d", r)
	}
	ids := slices.Sorted(slices.Values(base))
	for i := 1; i < len(ids); i++ {
		if ids[i] == ids[i-1] {
			return Network{}, fmt.Errorf("identifier %v is in the stable base twice", ids[i])
		}
	}
	if len(ids) <= r {
		return Network{}, fmt.Errorf("%w: lists of %d successors need %d members, not %d; "+
			"with fewer, lists repeat a node, and one failure can break the ring for good",
			ErrSmallBase, r, uint(r)+1, len(ids))
	}
	nodes := make([]Node, len(ids))
	for i, id := range ids {
		successors := make([]ID, r)
		for k := range successors {
			successors[k] = ids[(i+1+k)%len(ids)]
		}
		nodes[i] = Node{ID: id, Successors: successors, Predecessor: To(ids[(i+len(ids)-1)%len(ids)])}
	}
	return Network{Nodes: nodes, Base: ids}, nil
}

// Members returns the ring members, which reach themselves by following best
// successors, and the appendages, which do not. Both are in identifier order.
func (net Network) Members() (ring, appendages []ID) {
	var room [small]member
	c := net.circle(&room)
	c.findRings()
	for _, m := range c {
		if m.onRing {
			ring = append(ring, m.id)
		} else {
			appendages = append(appendages, m.id)
		}
	}
	return ring, appendages
}

// Principals returns the members that no member skips, in identifier order.
// Zave's "Reasoning About Identifier Spaces" (2017) shows that any r+1 of them
// do the work of the stable base.
func (net Network) Principals() []ID {
	var room [small]member
	c := net.circle(&room)
	c.countSkips()
	var principals []ID
	for _, m := range c {
		if m.skips == 0 {
			principals = append(principals, m.id)
		}
	}
	return principals
}
