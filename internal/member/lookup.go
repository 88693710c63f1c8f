package member

import (
	"context"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/overlay"
)

// ErrNoRoute is returned by a lookup that met a part of the ring that is under
// repair. It is worth trying again.
var ErrNoRoute = overlay.ErrNoRoute

// Answer is the result of a lookup.
type Answer struct {
	Successor   Peer   // the first live member at or after the position
	Predecessor Peer   // the last member known before the position
	Hops        int    // the members asked the way, not counting the check that Successor is live
	Path        []Peer // this node, then each of those
}

// Lookup finds the first live member at or after position.
func (m *Member) Lookup(ctx context.Context, position chord.ID) (Answer, error) {
	found, _, err := m.lookup(ctx, position, 1)
	if err != nil {
		return Answer{}, err
	}
	return Answer{Successor: found.Successor.Self, Predecessor: found.Predecessor, Hops: found.Hops(), Path: found.Path}, nil
}

// Successors finds the first n distinct live members at or after position, or
// all of them if the ring is smaller.
func (m *Member) Successors(ctx context.Context, position chord.ID, n int) ([]Peer, error) {
	states, err := m.SuccessorStates(ctx, position, n)
	var peers []Peer
	for _, s := range states {
		peers = append(peers, s.Self)
	}
	return peers, err
}

// SuccessorStates is Successors with each member's whole answer.
func (m *Member) SuccessorStates(ctx context.Context, position chord.ID, n int) ([]*overlay.State, error) {
	_, states, err := m.lookup(ctx, position, n)
	return states, err
}

func (m *Member) lookup(ctx context.Context, position chord.ID, n int) (found overlay.Found, states []*overlay.State, err error) {
	s, err := m.memberSeat()
	if err != nil {
		return found, nil, err
	}
	net := &network{m: m, seat: s, ctx: ctx, hasty: true}
	if found, err = overlay.Lookup(net, s.self, position); err == nil {
		states, err = found.Successors(net, n)
	}
	// Once ctx has ended everyone seems silent, so any answer may be wrong.
	if expired(ctx) {
		<-ctx.Done()
		return found, nil, ctx.Err()
	}
	s.node.DropFingers(found.Silent)
	if err == nil {
		observe(m.config.Observer.Lookup, found.Hops())
	}
	return found, states, err
}

func (m *Member) memberSeat() (*seat, error) {
	if !isClosed(m.joined) || m.stopped() {
		return nil, ErrNotMember
	}
	return m.seat.Load(), nil
}
