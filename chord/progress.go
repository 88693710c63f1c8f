package chord

// Ideal reports whether there are members, and every predecessor and successor
// of each is globally correct. Pending is not a pointer of the ring, and does
// not count.
func (net Network) Ideal() bool {
	var room [small]member
	c := net.circle(&room)
	for i := range c {
		m := &c[i]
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
	c := net.circle(&room)
	first := len(levels)
	for i := range c {
		m := &c[i]
		list := m.node.Successors
		for len(levels) < first+len(list) {
			levels = append(levels, 0)
		}
		// A pointer's error is the number of members that would be better. Null
		// is worse than any member, and a dead node is worse still.
		null, dead := len(c), len(c)+1
		if p := m.node.Predecessor; !p.Valid {
			levels[first] += null
		} else if rank, live := c.find(p.ID); live {
			levels[first] += c.between(rank, i)
		} else {
			levels[first] += dead
		}
		var theirs []ID
		if rank, live := c.find(list[0]); live {
			levels[first] += c.between(i, rank)
			theirs = c[rank].node.Successors
		} else {
			levels[first] += dead
		}
		// A later successor is in error unless the first successor's list agrees.
		for k := 1; k < len(list); k++ {
			if k > len(theirs) || list[k] != theirs[k-1] {
				levels[first+k]++
			}
		}
	}
	return levels
}
