package model

import (
	"iter"
	"math/bits"
	"slices"

	"github.com/chordal/chordal/chord"
)

// MaxNodes is the most nodes that a State can have.
const MaxNodes = 64

// Set is a set of identifiers below MaxNodes.
type Set uint64

// SetOf returns the set of ids.
func SetOf(ids ...chord.ID) Set {
	var s Set
	for _, id := range ids {
		s = s.With(id)
	}
	return s
}

// Everyone returns the identifiers below n.
func Everyone(n int) Set { return 1<<n - 1 }

// Has reports whether id is in s.
func (s Set) Has(id chord.ID) bool { return s>>(id%MaxNodes)&1 != 0 }

// With returns s and id.
func (s Set) With(id chord.ID) Set { return s | 1<<(id%MaxNodes) }

// Without returns s but for id.
func (s Set) Without(id chord.ID) Set { return s &^ (1 << (id % MaxNodes)) }

// Len returns the size of s.
func (s Set) Len() int { return bits.OnesCount64(uint64(s)) }

// All yields the identifiers in order.
func (s Set) All() iter.Seq[chord.ID] {
	return func(yield func(chord.ID) bool) {
		for rest := s; rest != 0 && yield(chord.ID(bits.TrailingZeros64(uint64(rest)))); {
			rest &= rest - 1
		}
	}
}

// IDs returns the identifiers in order.
func (s Set) IDs() []chord.ID { return slices.Collect(s.All()) }

// Subsets yields every subset of s, the empty one first.
func (s Set) Subsets() iter.Seq[Set] {
	return func(yield func(Set) bool) {
		for sub := Set(0); yield(sub) && sub != s; {
			sub = (sub - s) & s
		}
	}
}

// Placements returns every way to choose size of the identifiers below n.
func Placements(n, size int) []Set {
	var all []Set
	for s := range Everyone(n).Subsets() {
		if s.Len() == size {
			all = append(all, s)
		}
	}
	return all
}
