package model

import "github.com/chordal/chordal/chord"

// View is a state that remembers what has been worked out about it, so that
// many properties cost little more than one.
type View struct {
	*State
	hasViolations, hasIdeal, hasMeasure bool

	violations []chord.Conjunct
	ideal      bool
	measure    []int
}

// Forget must follow each change to the state.
func (v *View) Forget() { v.hasViolations, v.hasIdeal, v.hasMeasure = false, false, false }

// Violations returns the conjuncts of the invariant that do not hold.
func (v *View) Violations() []chord.Conjunct {
	if !v.hasViolations {
		v.violations, v.hasViolations = v.State.Violations(), true
	}
	return v.violations
}

// Ideal reports whether every pointer is there and is correct.
func (v *View) Ideal() bool {
	if !v.hasIdeal {
		v.ideal, v.hasIdeal = v.State.Ideal() && fullLists(v), true
	}
	return v.ideal
}

// Measure returns the error measure, level by level.
func (v *View) Measure() []int {
	if !v.hasMeasure {
		v.measure, v.hasMeasure = v.State.Measure(v.measure[:0]), true
	}
	return v.measure
}

// Sum returns the paper's error measure.
func (v *View) Sum() (sum int) {
	for _, level := range v.Measure() {
		sum += level
	}
	return sum
}
