package member

import (
	"context"
	"errors"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/overlay"
	"github.com/chordal/chordal/internal/peer"
	"github.com/chordal/chordal/internal/wire/ringpb"
)

// service answers peers, from memory alone.
type service struct {
	ringpb.UnimplementedRingServer
	m *Member
}

func (s service) Hello(ctx context.Context, request *ringpb.HelloRequest) (*ringpb.HelloReply, error) {
	m := s.m
	if m.stopped() {
		return nil, status.Error(codes.FailedPrecondition, "it has stopped")
	}
	var d decoder
	if d.caller(ctx, d.address(request.Address)); d.err != nil {
		return nil, m.refuse(d.err)
	}

	m.founding.Lock()
	defer m.founding.Unlock()
	reply := &ringpb.HelloReply{Address: m.config.Address, Node: m.config.NodeID, Base: m.base()}
	if seat := m.seat.Load(); seat != nil {
		reply.Charter, reply.Self, reply.Joined = encodeCharter(seat.charter), encodePeer(seat.self), isClosed(m.joined)
	} else if len(m.config.Base) > 0 {
		if request.Chartering && request.Address == m.config.Base[0] {
			m.promised++
		}
		// Ask again at once if there is a charter to fetch, or a new founder to count.
		if request.Chartered || m.firstTime(fmt.Sprint("hello ", request.Node)) {
			m.pollNow.raise()
		}
	}
	return reply, nil
}

func (d *decoder) caller(ctx context.Context, claimed string) {
	if d.err == nil {
		err := peer.CheckCaller(ctx, claimed)
		d.require(err == nil, RefusedCertificate, "%v", err)
	}
}

// admit checks that a call is meant for this member and that the caller is who
// it says. The caller takes any error as silence.
func (s service) admit(ctx context.Context, h *ringpb.Header) (node *overlay.Node, from Peer, err error) {
	seat := s.m.seat.Load()
	if seat == nil || seat.node.State() == nil || s.m.stopped() {
		return nil, from, status.Error(codes.FailedPrecondition, "it is not a member now")
	}
	var d decoder
	d.require(h.GetRing() == seat.charter.Ring, RefusedRing, "a node of another ring has its address")
	d.require(chord.ID(h.GetTo()) == seat.self.ID, RefusedRecipient, "another member has its address")
	from = d.peer(h.GetFrom())
	if d.caller(ctx, from.Address); d.err != nil {
		return nil, from, s.m.refuse(d.err)
	}
	return seat.node, from, nil
}

// refuse counts err if it is a refusal, and returns it as a gRPC status.
func (m *Member) refuse(err error) error {
	if r, ok := errors.AsType[*refusal](err); ok {
		observe(m.config.Observer.Refused, r.reason)
		// A pointer to an address's former tenant is ordinary. The rest are not.
		if r.reason != RefusedRecipient && m.firstTime("refused "+r.reason) {
			m.log.Warn("refused a peer's message; further ones are only counted", "reason", r.reason, "detail", r.detail)
		}
	}
	return status.Error(codes.PermissionDenied, err.Error())
}

func (s service) Reserve(ctx context.Context, request *ringpb.ReserveRequest) (*ringpb.Peer, error) {
	_, from, err := s.admit(ctx, request.Header)
	if err != nil {
		return nil, err
	}
	if len(request.Members) > overlay.MaxSurroundings {
		return nil, s.m.refuse(&refusal{RefusedListLength, "too many members in a request for a slot"})
	}
	members := make([]chord.ID, len(request.Members))
	for i, id := range request.Members {
		members[i] = chord.ID(id)
	}
	return encodePeer(s.m.reservations.reserve(from.Address, members, s.m.config.shards(s.m.Charter()))), nil
}

func (s service) Query(ctx context.Context, h *ringpb.Header) (*ringpb.State, error) {
	node, _, err := s.admit(ctx, h)
	if err != nil {
		return nil, err
	}
	return encodeState(node.State()), nil
}

func (s service) Route(ctx context.Context, request *ringpb.RouteRequest) (*ringpb.RouteReply, error) {
	node, _, err := s.admit(ctx, request.Header)
	if err != nil {
		return nil, err
	}
	route := node.Route(chord.ID(request.Position))
	return &ringpb.RouteReply{State: encodeState(route.State), Closer: encodePeers(route.Closer)}, nil
}

func (s service) Notify(ctx context.Context, h *ringpb.Header) (*ringpb.Empty, error) {
	_, from, err := s.admit(ctx, h)
	if err != nil {
		return nil, err
	}
	select {
	case s.m.notifications <- from:
	default: // the sender notifies again at each stabilization
	}
	return new(ringpb.Empty), nil
}

func (s service) Nudge(ctx context.Context, h *ringpb.Header) (*ringpb.Empty, error) {
	if _, _, err := s.admit(ctx, h); err != nil {
		return nil, err
	}
	s.m.stabilizeNow.raise()
	return new(ringpb.Empty), nil
}

func (s service) Describe(ctx context.Context, h *ringpb.Header) (*ringpb.Description, error) {
	node, _, err := s.admit(ctx, h)
	if err != nil {
		return nil, err
	}
	return &ringpb.Description{
		State: encodeState(node.State()), Fingers: encodePeers(node.Fingers()),
		Node: s.m.config.NodeID, Restarted: s.m.stored != nil,
	}, nil
}
