package member

import (
	"context"
	"errors"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/overlay"
	"github.com/chordal/chordal/internal/peer"
	"github.com/chordal/chordal/internal/wire/ringpb"
)

// maxReply is far above any honest reply, and far below the pool's limit.
const maxReply = 256 << 10

// network is an overlay.Network over gRPC, for as long as ctx lasts.
type network struct {
	m    *Member
	seat *seat
	ctx  context.Context
	// hasty is for lookups that a user is waiting for: a peer that has just
	// timed out is taken as silent without being asked.
	hasty bool
	// timeout, if set, is shorter than the member's, so silence proves nothing.
	timeout time.Duration
}

func (m *Member) network(ctx context.Context, s *seat) *network {
	return &network{m: m, seat: s, ctx: ctx}
}

func (n *network) header(to Peer) *ringpb.Header {
	return &ringpb.Header{Ring: n.seat.charter.Ring, To: uint64(to.ID), From: encodePeer(n.seat.self)}
}

func (n *network) First(peers ...Peer) *overlay.State {
	if len(peers) == 1 {
		return n.query(n.ctx, peers[0])
	}
	ctx, cancel := context.WithCancel(n.ctx)
	var calls sync.WaitGroup
	defer calls.Wait()
	defer cancel()
	answers := make([]chan *overlay.State, len(peers))
	for i, p := range peers {
		answers[i] = make(chan *overlay.State, 1)
		calls.Go(func() { answers[i] <- n.query(ctx, p) })
	}
	for _, answer := range answers {
		if s := <-answer; s != nil {
			return s
		}
	}
	return nil
}

func (n *network) local(to Peer) bool { return to == n.seat.self && n.seat.node != nil }

func (n *network) query(ctx context.Context, to Peer) (state *overlay.State) {
	if n.local(to) {
		return n.seat.node.State()
	}
	if n.call(ctx, to, func(ctx context.Context, c ringpb.RingClient) error {
		reply, err := c.Query(ctx, n.header(to))
		if err != nil {
			return err
		}
		var d decoder
		state = d.state(reply, to, n.seat.charter.Successors)
		return d.err
	}) != nil {
		return nil
	}
	return state
}

func (n *network) Route(to Peer, position chord.ID) (route *overlay.Route) {
	if n.local(to) {
		return n.seat.node.Route(position)
	}
	if n.call(n.ctx, to, func(ctx context.Context, c ringpb.RingClient) error {
		reply, err := c.Route(ctx, &ringpb.RouteRequest{Header: n.header(to), Position: uint64(position)})
		if err != nil {
			return err
		}
		var d decoder
		route = d.route(reply, to, n.seat.charter.Successors, position)
		return d.err
	}) != nil {
		return nil
	}
	return route
}

func (n *network) Notify(to Peer) { n.send(to, ringpb.RingClient.Notify) }

func (n *network) Nudge(to Peer) { n.send(to, ringpb.RingClient.Nudge) }

func (n *network) send(to Peer, method func(ringpb.RingClient, context.Context, *ringpb.Header, ...grpc.CallOption) (*ringpb.Empty, error)) {
	n.m.tasks.Go(func() {
		_ = n.call(n.ctx, to, func(ctx context.Context, c ringpb.RingClient) error {
			_, err := method(c, ctx, n.header(to))
			return err
		})
	})
}

var errSkipped = errors.New("not asked")

// call makes one call to a member, and keeps track of who is silent.
func (n *network) call(ctx context.Context, to Peer, do func(context.Context, ringpb.RingClient) error) error {
	m := n.m
	// Another identifier at this node's address is a former self.
	if to.Address == m.config.Address || n.hasty && m.silence.timedOutWithin(to, 2*m.config.Timeout) {
		return errSkipped
	}
	timeout := m.config.Timeout
	if n.timeout > 0 {
		timeout = n.timeout
	}
	err := m.call(ctx, to.Address, timeout, do)
	switch {
	case err == nil:
		if m.silence.end(to) {
			m.log.Info("a member is back", "address", to.Address, "id", to.ID)
		}
	case !expired(ctx) && n.timeout == 0:
		if m.silence.note(to, status.Code(err) == codes.DeadlineExceeded) {
			m.log.Warn("a member went silent", "address", to.Address, "id", to.ID, "reason", reason(err))
		}
	}
	if err != nil && !n.hasty {
		m.config.Pool.Forget(to.Address, peer.Control)
	}
	return err
}

// expired is ctx.Err() != nil, without the moment by which that trails a deadline.
func expired(ctx context.Context) bool {
	deadline, ok := ctx.Deadline()
	return ctx.Err() != nil || ok && !time.Now().Before(deadline)
}

func (m *Member) call(ctx context.Context, address string, timeout time.Duration, do func(context.Context, ringpb.RingClient) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	conn, release, err := m.config.Pool.Conn(address, peer.Control)
	if err != nil {
		return err
	}
	defer release()
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if err = do(ctx, ringpb.NewRingClient(smallReplies{conn})); err != nil {
		_ = m.refuse(err)
	}
	return err
}

type smallReplies struct{ *grpc.ClientConn }

func (c smallReplies) Invoke(ctx context.Context, method string, request, reply any, options ...grpc.CallOption) error {
	return c.ClientConn.Invoke(ctx, method, request, reply, append(options, grpc.MaxCallRecvMsgSize(maxReply))...)
}
