package model

import "github.com/chordal/chordal/chord"

// These properties were once thought to be invariants: the first two in the
// paper's Appendix A, and the others by the authors of original Chord.

func noEjects(v *View) bool {
	ring := v.Ring()
	appendages := v.Live() &^ ring
	for x := range ring.All() {
		if SetOf(v.Nodes[x].Successors...)&appendages != 0 {
			return false
		}
	}
	return true
}

// noConflictingDates takes a ring member's list as a witness that the ring
// members it mentions are older than those it skips.
func noConflictingDates(v *View) bool {
	ring := v.Ring()
	var younger [MaxNodes]Set
	for witness := range ring.All() {
		n := &v.Nodes[witness]
		mentioned := SetOf(n.Successors...).With(witness)
		for skipped := range (ring &^ mentioned).All() {
			if !n.Skips(skipped) {
				continue
			}
			if younger[skipped]&mentioned != 0 {
				return false
			}
			for older := range (ring & mentioned).All() {
				younger[older] = younger[older].With(skipped)
			}
		}
	}
	return true
}

func orderedAppendages(v *View) bool {
	live, ring := v.Live(), v.Ring()
	for start := range (live &^ ring).All() {
		ordered := true
		at, ok := Best(&v.Nodes[start], live)
		for ok && !ring.Has(at) {
			from := at
			at, ok = Best(&v.Nodes[from], live)
			ordered = ordered && chord.Between(start, from, at)
		}
		if ok && !ordered {
			return false
		}
	}
	return true
}

func orderedMerges(v *View) bool {
	live, ring := v.Live(), v.Ring()
	for a := range ring.All() {
		c, _ := Best(&v.Nodes[a], live)
		for b := range (live &^ ring).All() {
			if best, ok := Best(&v.Nodes[b], live); ok && best == c && !chord.Between(a, b, c) {
				return false
			}
		}
	}
	return true
}

func validSuccessorList(v *View) bool {
	live := v.Live()
	for y := range live.All() {
		if list := v.Nodes[y].Successors; len(list) > 1 && live.Has(list[1]) {
			x, m := &v.Nodes[list[0]], list[1]
			if x.Skips(m) && !SetOf(x.Successors...).With(x.ID).Has(m) {
				return false
			}
		}
	}
	return true
}
