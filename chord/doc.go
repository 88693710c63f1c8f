// Package chord is the ring-maintenance protocol of Pamela Zave's "How to Make
// Chord Correct" (2015), as pure functions in the paper's vocabulary.
//
// It has no I/O, clock or goroutine. The daemon, the model checker and the
// simulator all drive these same functions. For a running ring, see package ring.
package chord
