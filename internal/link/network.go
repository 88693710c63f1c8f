// Package link is the store's view of other nodes: who they are, where they are
// now, when they last spoke, and one batched stream to each.
//
// Nodes are known by id. An address is only where one was last heard of, and
// whoever else answers there counts as silence.
package link

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/chordal/chordal/internal/peer"
	"github.com/chordal/chordal/internal/wire/storepb"
)

// The first byte of a message says which layer it is for.
const (
	KindRaft    = 1
	KindRequest = 2
	KindReply   = 3
)

// Config is what a Network needs.
type Config struct {
	Ring uint64
	Self *storepb.Node
	Pool *peer.Pool
	Bans *Bans
	Wall func() time.Time
	// Refused counts a message that failed a check.
	Refused func(reason string)
}

// Handler is the layer above. Its methods must be safe for concurrent use.
type Handler interface {
	// Receive takes one message, which it may keep.
	Receive(from *Peer, message []byte)
	// Throttle returns when the node can take more on the data lane.
	Throttle(ctx context.Context)
	// Lost reports that a stream has ended.
	Lost(Loss)
	// Mood fills in all but the clock.
	Mood(*storepb.Mood)
}

// Network is one node's links.
type Network struct {
	Config
	handler Handler
	born    time.Time
	ctx     context.Context
	cancel  context.CancelFunc
	streams sync.WaitGroup

	mu     sync.RWMutex
	peers  map[uint64]*Peer
	closed bool
}

// New returns a network. Nothing may be sent on it before Handle.
func New(cfg Config) *Network {
	n := &Network{Config: cfg, born: time.Now(), peers: map[uint64]*Peer{}}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	return n
}

// Handle sets the layer above.
func (n *Network) Handle(h Handler) { n.handler = h }

// Close ends every outgoing stream.
func (n *Network) Close() {
	n.mu.Lock()
	n.closed = true
	n.mu.Unlock()
	n.cancel()
	n.streams.Wait()
}

// Uptime is the node's monotonic clock, in milliseconds. It is never 0.
func (n *Network) Uptime() int64 { return time.Since(n.born).Milliseconds() + 1 }

// Mood returns what this node tells others of itself.
func (n *Network) Mood() *storepb.Mood {
	mood := &storepb.Mood{Wall: n.Wall().UnixMilli()}
	n.handler.Mood(mood)
	return mood
}

// Peer returns the peer with a node id, or nil if it has never been heard of.
func (n *Network) Peer(id uint64) *Peer {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return n.peers[id]
}

// Peers returns every node that has been heard of since this one started.
func (n *Network) Peers() []*Peer {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return slices.Collect(maps.Values(n.peers))
}

// Learn returns the peer for a node, and notes its address if that is news.
func (n *Network) Learn(node *storepb.Node) *Peer {
	p := n.Peer(node.Id)
	if p == nil {
		n.mu.Lock()
		if p = n.peers[node.Id]; p == nil {
			p = newPeer(n, node)
			n.peers[node.Id] = p
		}
		n.mu.Unlock()
	}
	p.learn(node)
	return p
}

// Latest returns the newest that is known of a node, which may be this one.
func (n *Network) Latest(node *storepb.Node) *storepb.Node {
	if node.Id == n.Self.Id {
		return n.Self
	}
	return n.Learn(node).Node()
}

// Together runs f, and sends each peer the control messages that it queued in one frame.
func (n *Network) Together(f func()) {
	for _, p := range n.Peers() {
		p.Control.hold()
		defer p.Control.release()
	}
	f()
}

// Greeting opens a call to a node, or with 0 to whichever has the address.
func (n *Network) Greeting(to uint64) *storepb.Greeting {
	return &storepb.Greeting{Ring: n.Ring, From: n.Self, To: to}
}

// Call runs f on a connection to an address.
func (n *Network) Call(address string, lane peer.Lane, f func(*grpc.ClientConn) error) error {
	conn, release, err := n.Pool.Conn(address, lane)
	if err != nil {
		return err
	}
	defer release()
	err = f(conn)
	// A ban is for good, and a proxy's "403" has the same code.
	if err != nil && errors.Is(err, n.errBanned(n.Self.Id)) {
		_ = n.Bans.Add(&storepb.Bans{Nodes: []uint64{n.Self.Id}}) // a failed write stops the node too
	}
	return err
}

// codeWrongNode tells a caller that somebody else has the address.
const codeWrongNode = codes.NotFound

// errBanned tells a node of its ban. Its words are part of the protocol.
func (n *Network) errBanned(node uint64) error {
	return status.Errorf(codes.PermissionDenied, "refused: node %016x is banned from ring %016x", node, n.Ring)
}

// Admit checks the greeting of an incoming call, and returns the caller.
func (n *Network) Admit(ctx context.Context, g *storepb.Greeting) (*Peer, error) {
	refuse := func(reason string, code codes.Code) (*Peer, error) {
		n.Refused(reason)
		return nil, status.Error(code, "refused: "+reason)
	}
	switch {
	case g.GetFrom().GetId() == 0:
		return refuse("malformed", codes.InvalidArgument)
	case g.Ring != n.Ring:
		return refuse("wrong_ring", codeWrongNode)
	case g.To != 0 && g.To != n.Self.Id:
		return refuse("wrong_node", codeWrongNode)
	case peer.CheckCaller(ctx, g.From.Address) != nil:
		return refuse("certificate", codes.Unauthenticated)
	case n.Bans.Has(g.From.Id):
		n.Refused("banned")
		return nil, n.errBanned(g.From.Id)
	}
	return n.Learn(g.From), nil
}

// Stream serves one incoming lane.
func (n *Network) Stream(stream storepb.Link_StreamServer) error {
	frame, err := stream.Recv()
	if err != nil {
		return err
	}
	from, err := n.Admit(stream.Context(), frame.Greeting)
	if err != nil {
		return err
	}
	from.greeted()
	answers := &from.Data
	if frame.Control {
		answers = &from.Control
	}
	if err := stream.Send(&storepb.Frame{}); err != nil {
		return err
	}
	for {
		if err := stream.RecvMsg(frame); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if n.Bans.Has(from.ID) {
			return n.errBanned(from.ID)
		}
		if len(frame.Messages) > throttleBytes {
			n.handler.Throttle(stream.Context())
		}
		from.hear(frame.Mood)
		answers.hold()
		err := eachMessage(frame.Messages, func(m []byte) { n.handler.Receive(from, m) })
		if answers.release(); err != nil {
			n.Refused("malformed")
			return status.Error(codes.InvalidArgument, fmt.Sprint("refused: ", err))
		}
	}
}
