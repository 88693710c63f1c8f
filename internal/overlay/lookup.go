package overlay

import (
	"errors"
	"fmt"
	"slices"

	"github.com/chordal/chordal/chord"
)

const (
	// maxQueries bounds a lookup that meets no useful finger, or a lying peer.
	maxQueries = 1024
	// maxBackUp is more newcomers than a gap has in a ring that is being repaired
	// in time. A longer chain means that somebody's successor is far out.
	maxBackUp = 64
)

// ErrNoRoute means that the ring is under repair where a lookup needed it.
var ErrNoRoute = errors.New("no route")

// Found is the result of a lookup.
type Found struct {
	// Successor is the answer of the first member at or after the position.
	Successor *State
	// Predecessor is the last member known before the position.
	Predecessor Peer
	// Path is where the lookup started, then each member that showed the way.
	Path []Peer
	// Silent holds the peers that were tried in vain.
	Silent []Peer
}

// Hops is the length of the path as the Chord papers count it: up to the
// position's predecessor.
func (f Found) Hops() int { return max(len(f.Path)-1, 0) }

// Lookup finds the first live member at or after position, starting at from.
//
// It is iterative. It asks the closest peer before the position that it has
// heard of, falling back on the next closest, until none is closer. The answer
// is then the first live successor of the last one asked.
func Lookup(net Network, from Peer, position chord.ID) (Found, error) {
	var f Found
	at := net.Route(from, position)
	if at == nil {
		return f, fmt.Errorf("%w: %s does not answer as a member", ErrNoRoute, from.Address)
	}
	f.Path = append(f.Path, from)
	if from.ID == position {
		f.Successor, f.Predecessor = at.State, at.Predecessor
		return f, nil
	}

	heard := slices.Concat(at.Successors, at.Closer)
	for {
		next := closest(heard, at.Self.ID, position, f.Silent)
		if next.IsZero() {
			break
		}
		if len(f.Path)+len(f.Silent) > maxQueries {
			return f, fmt.Errorf("%w to %v after %d queries", ErrNoRoute, position, maxQueries)
		}
		route := net.Route(next, position)
		if route == nil {
			f.Silent = append(f.Silent, next)
			continue
		}
		at = route
		f.Path = append(f.Path, next)
		heard = slices.DeleteFunc(heard, func(p Peer) bool { return !chord.Between(next.ID, p.ID, position) })
		heard = append(append(heard, at.Successors...), at.Closer...)
	}

	// Every successor before the position is among the silent by now.
	answer, silent := firstLive(net, distinct(at.Successors, f.Silent...))
	f.Silent = append(f.Silent, silent...)
	if answer == nil {
		if !at.Alone {
			return f, fmt.Errorf("%w to %v: no successor of %s answers", ErrNoRoute, position, at.Self.Address)
		}
		answer = at.State
	}
	var err error
	if f.Successor, err = f.backUp(net, answer, position); err != nil {
		return f, err
	}
	f.Predecessor = at.Self
	if p := f.Successor.Predecessor; !p.IsZero() && chord.Between(at.Self.ID, p.ID, position) && !slices.Contains(f.Silent, p) {
		f.Predecessor = p
	}
	return f, nil
}

// closest returns the peer in (after, position) that is nearest to position.
func closest(peers []Peer, after, position chord.ID, silent []Peer) Peer {
	var best Peer
	for _, p := range peers {
		if chord.Between(after, p.ID, position) && !slices.Contains(silent, p) {
			best, after = p, p.ID
		}
	}
	return best
}

// backUp follows live predecessors towards the position. A newcomer is its
// successor's predecessor before it is in anybody's list.
func (f *Found) backUp(net Network, s *State, position chord.ID) (*State, error) {
	for range maxBackUp {
		p := s.Predecessor
		if p.IsZero() || p.ID-position >= s.Self.ID-position || slices.Contains(f.Silent, p) {
			return s, nil
		}
		answer := net.First(p)
		if answer == nil {
			f.Silent = append(f.Silent, p)
			return s, nil
		}
		s = answer
	}
	return nil, fmt.Errorf("%w to %v: the member before it skips over %d others", ErrNoRoute, position, maxBackUp)
}

// Successors continues a lookup: it returns the answers of the first n distinct
// live members from the one found, or of all of them if the ring is smaller.
func (f *Found) Successors(net Network, n int) ([]*State, error) {
	var members []*State
	for s := f.Successor; len(members) < n; {
		members = append(members, s)
		if len(members) == n {
			break
		}
		next, silent := firstLive(net, distinct(s.Successors, f.Silent...))
		f.Silent = append(f.Silent, silent...)
		if next == nil && !s.Alone {
			return nil, fmt.Errorf("%w: no successor of %s answers", ErrNoRoute, s.Self.Address)
		}
		if next == nil {
			break
		}
		var err error
		if s, err = f.backUp(net, next, s.Self.ID+1); err != nil {
			return nil, err
		}
		if slices.ContainsFunc(members, func(m *State) bool { return m.Self == s.Self }) {
			break
		}
	}
	return members, nil
}
