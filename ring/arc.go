package ring

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"iter"

	"github.com/chordal/chordal/chord"
)

// Position returns a key's place on the circle: the first 8 bytes of its
// SHA-256, big-endian.
func Position(key string) chord.ID {
	sum := sha256.Sum256([]byte(key))
	return chord.ID(binary.BigEndian.Uint64(sum[:]))
}

// Arc is the positions clockwise from After, which it leaves out, to UpTo, which
// it includes. If the two are equal it is the whole circle.
type Arc struct{ After, UpTo chord.ID }

// Contains reports whether the key's position is in the arc.
func (a Arc) Contains(key string) bool {
	p := Position(key)
	return p == a.UpTo || chord.Between(a.After, p, a.UpTo)
}

// Arc returns the arc that this member believes it owns: from its predecessor to
// itself, or the whole circle if no other member answers. It reports false for
// the moment after a join, until a predecessor has made itself known, and after Close.
func (n *Node) Arc() (Arc, bool) {
	switch v := n.member.View(); {
	case n.life.Err() != nil:
	case v.Alone:
		return Arc{v.Self.ID, v.Self.ID}, true
	case !v.Predecessor.IsZero():
		return Arc{v.Predecessor.ID, v.Self.ID}, true
	}
	return Arc{}, false
}

// Arcs yields the owned arc as soon as it is known, and again whenever it has
// changed, until ctx ends or the node is closed. A slow loop holds nothing up:
// it skips to the latest arc.
func (n *Node) Arcs(ctx context.Context) iter.Seq[Arc] {
	return func(yield func(Arc) bool) {
		var last *Arc
		for ctx.Err() == nil {
			changed := n.member.Changed()
			if arc, ok := n.Arc(); ok && (last == nil || arc != *last) {
				if last = &arc; !yield(arc) {
					return
				}
			}
			select {
			case <-changed:
			case <-ctx.Done():
			case <-n.life.Done():
				return
			}
		}
	}
}
