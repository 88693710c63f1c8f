package chord

// Ideal reports whether there are members, and every predecessor and successor
// of each is globally correct. Pending is not a pointer of the ring, and does
// not count.
func (net Network) Ideal() bool {
	var room [small]member
	c := net.circle(room[:0])
	for i, m := range c {
		if m.node.Predecessor != To(c[(i+len(c)-1)%len(c)].id) {
			return false
		}
		for k, s := range m.node.Successors {
			if s != c[(i+1+k)%len(c)].id {
				return false
			}
		}
	}
	return len(c) > 0
}

// Measure appends the error measure to levels, and returns the result.
//
// Level 0 is the total error of predecessors and first successors, level 1 that
// of second successors, and so on. All are 0 in an ideal network. Each repair
// that changes a pointer lowers the measure in the order of [slices.Compare].
//
// The paper's measure is the sum of the levels. That does not always fall: a
// member that mends its list puts those who copied the list in error.
func (net Network) Measure(levels []int) []int {
	var room [small]member
	c := net.circle(room[:0])
	first := len(levels)
	for i, m := range c {
		list := m.node.Successors
		for len(levels) < first+len(list) {
			levels = append(levels, 0)
		}
		levels[first] += c.pointerError(i, m.node.Predecessor, -1) + c.pointerError(i, To(list[0]), +1)

		var theirs []ID
		if rank, live := c.find(list[0]); live {
			theirs = c[rank].node.Successors
		}
		for k := 1; k < len(list); k++ {
			if k > len(theirs) || list[k] != theirs[k-1] {
				levels[first+k]++
			}
		}
	}
	return levels
}

// pointerError is the number of members that would be a better target for p,
// looking from the given rank in the given direction. Null is worse than any
// member, and a dead node is worse still.
func (c circle) pointerError(from int, p Pointer, direction int) int {
	s := len(c)
	if !p.Valid {
		return s
	}
	to, live := c.find(p.ID)
	if !live {
		return s + 1
	}
	return (direction*(to-from) - 1 + s) % s
}
