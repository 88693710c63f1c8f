package chord

import (
	"cmp"
	"math/bits"
	"slices"
)

// small is how many nodes fit in a caller's stack frame.
const small = 16

// circle is a network's members in identifier order. An index into it is a rank.
type circle []member

type member struct {
	id   ID
	node *Node

	// Set by findRings.
	best      int32 // the best successor's rank, or -1
	walk      int32 // 1 + the rank at which the first walk through here began
	onRing    bool
	connected bool // best successors lead to a ring

	// Set by countSkips: how many adjacent pairs, in all lists, skip this member.
	skips int32
}

// circle lists the members, in room if they fit. The room must be unused.
func (net Network) circle(room *[small]member) circle {
	c, size, sorted := circle(room[:]), 0, true
	if len(net.Nodes) > small {
		c = make(circle, len(net.Nodes))
	}
	for i := range net.Nodes {
		if n := &net.Nodes[i]; n.IsMember() {
			sorted = sorted && (size == 0 || c[size-1].id < n.ID)
			c[size].id, c[size].node = n.ID, n
			size++
		}
	}
	if c = c[:size]; !sorted {
		slices.SortStableFunc(c, func(a, b member) int { return cmp.Compare(a.id, b.id) })
		c = slices.CompactFunc(c, func(a, b member) bool { return a.id == b.id })
	}
	return c
}

// find returns how many members are below id, and whether id is a member.
func (c circle) find(id ID) (rank int, live bool) {
	// A binary search with a borrow in place of a branch, which could not be predicted.
	for size := len(c); size > 0; size /= 2 {
		_, below := bits.Sub64(uint64(c[rank+size/2].id), uint64(id), 0)
		rank += (size - size/2) & -int(below)
	}
	return rank, rank < len(c) && c[rank].id == id
}

// between returns how many members a clockwise walk meets between two ranks.
func (c circle) between(from, to int) int {
	if to <= from {
		to += len(c)
	}
	return to - from - 1
}

// findRings follows best successors from every member, visiting each once. It
// returns the number of rings, and whether each is in identifier order.
func (c circle) findRings() (rings int, ordered bool) {
	for i := range c {
		c[i].best = -1
		for _, s := range c[i].node.Successors {
			if rank, live := c.find(s); live {
				c[i].best = int32(rank)
				break
			}
		}
	}
	ordered = true
	for start := range int32(len(c)) {
		walk, end := start+1, start
		for ; end >= 0 && c[end].walk == 0; end = c[end].best {
			c[end].walk = walk
		}
		if end < 0 {
			continue
		}
		if c[end].walk == walk {
			// The walk met itself. A ring in order passes zero exactly once.
			laps := 0
			for i := end; !c[i].onRing; i = c[i].best {
				c[i].onRing, c[i].connected = true, true
				if c[i].best <= i {
					laps++
				}
			}
			rings++
			ordered = ordered && laps == 1
		}
		for i := start; c[end].connected && !c[i].connected; i = c[i].best {
			c[i].connected = true
		}
	}
	return rings, ordered
}

// countSkips marks where each skipped arc begins and ends, then takes a running
// sum, so that a long arc costs no more than a short one.
func (c circle) countSkips() {
	for i := range c {
		a, from := c[i].id, i+1
		for _, b := range c[i].node.Successors {
			to, live := c.find(b)
			if from < len(c) {
				c[from].skips++
			}
			if to < len(c) {
				c[to].skips--
			}
			if b <= a {
				c[0].skips++ // the arc passes zero
			}
			a, from = b, to
			if live {
				from++
			}
		}
	}
	for i := 1; i < len(c); i++ {
		c[i].skips += c[i-1].skips
	}
}
