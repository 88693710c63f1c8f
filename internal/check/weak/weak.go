// Package weak breaks correct Chord one rule at a time, for the tests that show
// that the checker can fail.
package weak

import (
	"slices"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/check/model"
)

// AdoptsWithoutLivenessCheck takes a pending successor even if it is silent.
func AdoptsWithoutLivenessCheck() *model.Correct {
	p := model.Shipped()
	p.StabilizeFromNewSuccessor = func(n, answer *chord.Node) {
		if answer == nil {
			answer = &chord.Node{ID: n.Pending.ID, Successors: slices.Clone(n.Successors)}
		}
		n.StabilizeFromNewSuccessor(answer)
	}
	return p
}

// LetsListsShorten drops the dead entries of a list and does not replace them.
func LetsListsShorten() *model.Correct {
	p := model.Shipped()
	p.StabilizeFromOldSuccessor = func(n, best *chord.Node) {
		kept := len(n.Successors) - slices.Index(n.Successors, best.ID)
		n.StabilizeFromOldSuccessor(best)
		n.Successors = n.Successors[:min(kept, len(n.Successors))]
	}
	return p
}

// LetsBaseFail has no stable base.
func LetsBaseFail() *model.Correct {
	p := model.Shipped()
	p.BaseMayFail = true
	return p
}

// StartsBelowMinimum starts from one member fewer than it is given, with lists
// that wrap around.
func StartsBelowMinimum() *model.Correct {
	p := model.Shipped()
	p.NewNetwork = func(base []chord.ID, r int) (chord.Network, error) {
		net, err := chord.NewNetwork(base[1:], r-1)
		for i := range net.Nodes {
			n := &net.Nodes[i]
			n.Successors = append(n.Successors, n.ID)
		}
		return net, err
	}
	return p
}

// KeepsDeadPredecessor never asks whether its predecessor is live.
func KeepsDeadPredecessor() *model.Correct {
	p := model.Shipped()
	p.Rectify = func(n *chord.Node, notifier chord.ID, _ bool) { n.Rectify(notifier, true) }
	return p
}

// BelievesEveryNotifier takes each notifier as its predecessor, closer or not.
func BelievesEveryNotifier() *model.Correct {
	p := model.Shipped()
	p.Rectify = func(n *chord.Node, notifier chord.ID, _ bool) { n.Rectify(notifier, false) }
	return p
}

// HealsTowardsAnyone takes each candidate that healing finds, closer or not.
func HealsTowardsAnyone() *model.Correct {
	p := model.Shipped()
	p.Healing = true
	p.Consider = func(n *chord.Node, candidate chord.ID) bool {
		n.Pending = chord.To(candidate)
		return true
	}
	return p
}
