package chord

import "slices"

// Conjunct names one part of the inductive invariant.
type Conjunct string

// The five conjuncts of the inductive invariant.
const (
	// AtLeastOneRing: some member is a ring member.
	AtLeastOneRing Conjunct = "AtLeastOneRing"
	// AtMostOneRing: each ring member reaches every other by best successors.
	AtMostOneRing Conjunct = "AtMostOneRing"
	// OrderedRing: a ring visits its members in identifier order.
	OrderedRing Conjunct = "OrderedRing"
	// ConnectedAppendages: each appendage reaches a ring by best successors.
	ConnectedAppendages Conjunct = "ConnectedAppendages"
	// BaseNotSkipped: no member skips a live member of the stable base.
	BaseNotSkipped Conjunct = "BaseNotSkipped"
)

// Valid reports whether the inductive invariant holds.
//
// That the base has r+1 members, all live, is an assumption of the proof and no
// part of the invariant: Valid does not check it.
func (net Network) Valid() bool { return len(net.Violations()) == 0 }

// Violations returns the conjuncts that do not hold, in the paper's order.
func (net Network) Violations() []Conjunct {
	var room [small]member
	c := net.circle(&room)
	rings, ordered := c.findRings()
	c.countSkips()

	var violated []Conjunct
	if rings < 1 {
		violated = append(violated, AtLeastOneRing)
	}
	if rings > 1 {
		violated = append(violated, AtMostOneRing)
	}
	if !ordered {
		violated = append(violated, OrderedRing)
	}
	if slices.ContainsFunc(c, func(m member) bool { return !m.connected }) {
		violated = append(violated, ConnectedAppendages)
	}
	for _, id := range net.Base {
		if rank, live := c.find(id); live && c[rank].skips > 0 {
			return append(violated, BaseNotSkipped)
		}
	}
	return violated
}

// Skips reports whether id lies between two adjacent entries of the extended
// successor list: the node itself, followed by its successors.
func (n *Node) Skips(id ID) bool {
	a := n.ID
	for _, b := range n.Successors {
		if Between(a, id, b) {
			return true
		}
		a = b
	}
	return false
}

// NoDuplicates reports whether the entries of the extended successor list are
// distinct. BaseNotSkipped implies it, and one node can monitor it alone.
func (n *Node) NoDuplicates() bool {
	for i, s := range n.Successors {
		if s == n.ID || slices.Contains(n.Successors[:i], s) {
			return false
		}
	}
	return true
}

// OrderedSuccessorLists reports whether every three adjacent entries of the
// extended successor list are in clockwise order. BaseNotSkipped implies it, and
// one node can monitor it alone.
func (n *Node) OrderedSuccessorLists() bool {
	x := n.ID
	for i := 1; i < len(n.Successors); i++ {
		y, z := n.Successors[i-1], n.Successors[i]
		if !Between(x, y, z) {
			return false
		}
		x = y
	}
	return true
}
