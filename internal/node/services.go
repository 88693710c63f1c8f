package node

import (
	"context"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/chordal/chordal/internal/wire/storepb"
)

// services answers peers for the store. It is registered before there is a
// store, since the ring needs the same server to get the charter.
type services struct {
	storepb.UnimplementedLinkServer
	storepb.UnimplementedSnapshotsServer
	storepb.UnimplementedDirectoryServer
	storepb.UnimplementedOperatorServer
	node *Node
}

func (n *Node) register() {
	s := &services{node: n}
	storepb.RegisterLinkServer(n.server, s)
	storepb.RegisterSnapshotsServer(n.server, s)
	storepb.RegisterDirectoryServer(n.server, s)
	storepb.RegisterOperatorServer(n.server, s)
}

var errStarting = status.Error(codes.Unavailable, "this node is starting")

func (v *services) Stream(stream storepb.Link_StreamServer) error {
	if s := v.node.store.Load(); s != nil {
		return s.network.Stream(stream)
	}
	return errStarting
}

func (v *services) Send(stream storepb.Snapshots_SendServer) error {
	if s := v.node.store.Load(); s != nil {
		return s.host.ReceiveSnapshot(stream)
	}
	return errStarting
}

func (v *services) Announce(ctx context.Context, req *storepb.AnnounceRequest) (*storepb.AnnounceReply, error) {
	if s := v.node.store.Load(); s != nil {
		return s.placer.Announce(ctx, req)
	}
	return nil, errStarting
}

func (v *services) admit(ctx context.Context, g *storepb.Greeting) (*store, error) {
	s := v.node.store.Load()
	if s == nil {
		return nil, errStarting
	}
	_, err := s.network.Admit(ctx, g)
	return s, err
}

func (v *services) Status(ctx context.Context, g *storepb.Greeting) (*storepb.NodeStatus, error) {
	s, err := v.admit(ctx, g)
	if err != nil {
		return nil, err
	}
	return v.node.status(s), nil
}

func (v *services) Recover(ctx context.Context, req *storepb.RecoverRequest) (*storepb.Empty, error) {
	s, err := v.admit(ctx, req.Greeting)
	if err != nil {
		return nil, err
	}
	return &storepb.Empty{}, s.recover(req)
}
