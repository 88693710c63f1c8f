package proof

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/check/model"
	"github.com/chordal/chordal/internal/check/trace"
)

// plain writes nodes and events with the identifiers that they have.
var plain trace.Trace

var errStopped = errors.New("stopped")

// universe is all the sound nodes for one placement of the base.
type universe struct {
	ctx      context.Context
	protocol *model.Correct
	n, r     int
	all      model.Set
	base     model.Set
	baseIDs  []chord.ID
	// reach[a] is every b such that the pair (a, b) skips no base member.
	reach   []model.Set
	members [][]chord.Node // by identifier; filled on demand
	cases   int64
}

func newUniverse(ctx context.Context, p *model.Correct, n int, base model.Set) *universe {
	u := &universe{
		ctx: ctx, protocol: p, n: n, r: base.Len() - 1, all: model.Everyone(n), base: base, baseIDs: base.IDs(),
		reach: make([]model.Set, n), members: make([][]chord.Node, n),
	}
	for a := range u.all.All() {
		for b := range u.all.All() {
			if pair := (chord.Node{ID: a, Successors: []chord.ID{b}}); !slices.ContainsFunc(u.baseIDs, pair.Skips) {
				u.reach[a] = u.reach[a].With(b)
			}
		}
	}
	return u
}

// count counts a case, and reports whether there is still time for it.
func (u *universe) count() bool {
	u.cases++
	return u.cases%(1<<14) != 0 || u.ctx.Err() == nil
}

// memberships yields every set of members that includes the base.
func (u *universe) memberships() iter.Seq[model.Set] {
	return func(yield func(model.Set) bool) {
		for others := range (u.all &^ u.base).Subsets() {
			if !yield(u.base | others) {
				return
			}
		}
	}
}

// lists returns x with each list of r entries that skips no base member.
func (u *universe) lists(x chord.ID) []chord.Node {
	return listsWhere(x, u.n, u.r, func(n *chord.Node) bool { return !slices.ContainsFunc(u.baseIDs, n.Skips) })
}

// listsWhere returns x with each list of r entries that is acceptable. A list
// must not be acceptable unless its prefixes are.
func listsWhere(x chord.ID, n, r int, acceptable func(*chord.Node) bool) []chord.Node {
	nodes := []chord.Node{{ID: x}}
	for range r {
		var longer []chord.Node
		for _, node := range nodes {
			for next := range chord.ID(n) {
				if l := (chord.Node{ID: x, Successors: append(slices.Clip(node.Successors), next)}); acceptable(&l) {
					longer = append(longer, l)
				}
			}
		}
		nodes = longer
	}
	return nodes
}

// asMember returns every state in which x can be a sound member. Those that
// share a list are together.
func (u *universe) asMember(x chord.ID) []chord.Node {
	if u.members[x] != nil {
		return u.members[x]
	}
	for _, n := range u.lists(x) {
		for n.Pending = range pointers(u.all) {
			if n.Pending.Valid && !chord.Between(x, n.Pending.ID, n.Successors[0]) {
				continue
			}
			for n.Predecessor = range pointers(u.all) {
				u.members[x] = append(u.members[x], n)
			}
		}
	}
	return u.members[x]
}

// asOutsider returns every state in which x can be sound outside the ring.
func (u *universe) asOutsider(x chord.ID) (nodes []chord.Node) {
	if u.base.Has(x) {
		return nil
	}
	for pending := range pointers(u.reach[x]) {
		nodes = append(nodes, chord.Node{ID: x, Pending: pending})
	}
	return nodes
}

// pointers yields Null, and then a pointer to each of targets.
func pointers(targets model.Set) iter.Seq[chord.Pointer] {
	return func(yield func(chord.Pointer) bool) {
		if !yield(chord.Pointer{}) {
			return
		}
		for id := range targets.All() {
			if !yield(chord.To(id)) {
				return
			}
		}
	}
}

// unsound says what is wrong with a node, leaving aside whether its entries are
// live. It returns "" if nothing is.
func (u *universe) unsound(n *chord.Node) string {
	if !n.IsMember() {
		switch {
		case u.base.Has(n.ID):
			return "a base member is outside the ring"
		case n.Predecessor.Valid:
			return "a node outside the ring has a predecessor"
		case n.Pending.Valid && !u.reach[n.ID].Has(n.Pending.ID):
			return "its successor-to-be skips a base member"
		}
		return ""
	}
	if len(n.Successors) != u.r {
		return "its list does not have r entries"
	}
	a := n.ID
	for _, b := range n.Successors {
		if !u.reach[a].Has(b) {
			return "its list skips a base member"
		}
		a = b
	}
	if n.Pending.Valid && !chord.Between(n.ID, n.Pending.ID, n.Successors[0]) {
		return "what it has pending is no closer than its first successor"
	}
	return ""
}
