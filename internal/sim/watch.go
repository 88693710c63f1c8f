package sim

import (
	"fmt"
	"slices"

	"github.com/chordal/chordal/chord"
)

// watch checks the invariant for as long as the paper's assumptions hold.
// A nil watch checks nothing.
type watch struct {
	every     int // changes between global checks, each of which reads every node
	checks    int
	violation string // the first
	lapsed    string // why checking stopped, if it did
}

// newWatch checks after every change in a ring of up to 100, and in larger ones
// so seldom that the checks do not outweigh the run.
func newWatch(nodes int) *watch {
	return &watch{every: max(1, min(nodes*nodes/10_000, nodes/10))}
}

func (c *watch) on() bool { return c != nil && c.violation == "" && c.lapsed == "" }

// lapse ends the checking. Crashes are chosen to leave each list a live entry,
// but a reply in flight can still bring a list that has none.
func (c *watch) lapse(w *world, h *host) {
	if c.on() {
		c.lapsed = fmt.Sprintf("at %.3f s, %v had no live successor", w.now.Seconds(), h.ID)
	}
}

func (c *watch) changed(w *world, h *host) {
	if !c.on() {
		return
	}
	var failed []string
	if state := h.state(); state != nil {
		failed = state.Violations()
	}
	if w.changes%c.every == 0 {
		for _, m := range w.hosts {
			if m.pointers.IsMember() && !w.hasLiveSuccessor(m, nil) {
				c.lapse(w, m)
				return
			}
		}
		c.checks++
		for _, conjunct := range w.snapshot().Violations() {
			failed = append(failed, string(conjunct))
		}
	}
	if len(failed) > 0 {
		c.violation = fmt.Sprintf("%v failed at %.3f s, after a step of %v left it %v", failed, w.now.Seconds(), h.ID, h.pointers.Successors)
	}
}

func (w *world) hasLiveSuccessor(h, without *host) bool {
	return slices.ContainsFunc(h.pointers.Successors, func(id chord.ID) bool {
		s := w.byID(id)
		return s != without && s.pointers.IsMember()
	})
}

// mayFail is the paper's condition on a failure. It looks only at the hosts
// that could plausibly list this one; the watch notices if that was too few.
func (w *world) mayFail(h *host) bool {
	n, rank := len(w.hosts), w.rank(h.ID)
	for k := 1; k < min(n, 256); k++ {
		if m := w.hosts[(rank-k+n)%n]; m.pointers.IsMember() && !w.hasLiveSuccessor(m, h) {
			return false
		}
	}
	return !h.base
}
