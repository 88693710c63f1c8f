package chord

import (
	"cmp"
	"slices"
)

// small is how many members fit in a caller's stack frame.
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

// circle lists the members, in room if they fit.
func (net Network) circle(room circle) circle {
	c, sorted := slices.Grow(room, len(net.Nodes)), true
	for i := range net.Nodes {
		if n := &net.Nodes[i]; n.IsMember() {
			sorted = sorted && (len(c) == 0 || c[len(c)-1].id < n.ID)
			c = append(c, member{id: n.ID, node: n})
		}
	}
	if !sorted {
		slices.SortStableFunc(c, func(a, b member) int { return cmp.Compare(a.id, b.id) })
		c = slices.CompactFunc(c, func(a, b member) bool { return a.id == b.id })
	}
	return c
}

// find returns how many members are below id, and whether id is a member.
func (c circle) find(id ID) (rank int, live bool) {
	for end := len(c); rank < end; {
		if mid := int(uint(rank+end) / 2); c[mid].id < id {
			rank = mid + 1
		} else {
			end = mid
		}
	}
	return rank, rank < len(c) && c[rank].id == id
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
