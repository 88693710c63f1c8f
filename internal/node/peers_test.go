package node_test

import (
	"context"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/chordal/chordal/internal/node"
	"github.com/chordal/chordal/internal/node/nodetest"
	"github.com/chordal/chordal/internal/peer"
	"github.com/chordal/chordal/internal/storage"
	"github.com/chordal/chordal/internal/wire/storepb"
)

func TestPeersAreChecked(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 3, node.Config{Shards: 1})
	fill(t, r.Machines[0])
	target, caller := r.Machines[0], r.Machines[1].Node().Network()
	self := target.Node().Network().Self
	replica := target.Node().Host().Replicas()[0]
	good := caller.Greeting(self.Id)
	ctx, cancel := context.WithTimeout(t.Context(), nodetest.Patience)
	defer cancel()

	type call func(*grpc.ClientConn) error
	announce := func(g *storepb.Greeting, listings ...*storepb.Listing) call {
		return func(conn *grpc.ClientConn) error {
			_, err := storepb.NewDirectoryClient(conn).Announce(ctx, &storepb.AnnounceRequest{Greeting: g, Listings: listings})
			return err
		}
	}
	frame := func(g *storepb.Greeting, messages []byte) call {
		return func(conn *grpc.ClientConn) error {
			stream, err := storepb.NewLinkClient(conn).Stream(ctx)
			for _, f := range []*storepb.Frame{{Greeting: g}, {Messages: messages}} {
				if err == nil {
					_ = stream.Send(f)
					_, err = stream.Recv()
				}
			}
			return err
		}
	}
	snapshot := func(shard uint32, to uint64, chunk *storepb.Chunk) call {
		return func(conn *grpc.ClientConn) error {
			stream, err := storepb.NewSnapshotsClient(conn).Send(ctx)
			offer := &storepb.Offer{Greeting: good, Shard: shard, Replica: to, Format: storage.Format}
			for _, c := range []*storepb.Chunk{{Offer: offer}, chunk} {
				if err == nil {
					_ = stream.Send(c)
					_, err = stream.Recv()
				}
			}
			return err
		}
	}
	old := &storepb.Chunk{State: &storepb.ReplicaState{Group: replica.Listing.Group, Applied: 1, AppliedTerm: 1}}
	foreign := &storepb.Chunk{State: &storepb.ReplicaState{Group: storepb.NewDescriptor(0, 0, 1, caller.Self), Applied: 99, AppliedTerm: 9}}
	for _, c := range []struct {
		name, refused string
		call          call
	}{
		{"an announcement", "", announce(good, replica.Listing)},
		{"a snapshot that is not needed", "", snapshot(0, replica.Replica, old)},
		{"no greeting", "malformed", announce(nil)},
		{"another ring", "wrong_ring", announce(&storepb.Greeting{Ring: good.Ring + 1, From: good.From})},
		{"another node", "wrong_node", frame(caller.Greeting(self.Id+1), nil)},
		{"a listing without a group", "malformed", announce(good, &storepb.Listing{})},
		{"a message longer than its frame", "malformed", frame(good, []byte{0, 0, 9, 9, 1})},
		{"a snapshot of another shard", "wrong_shard", snapshot(1, replica.Replica, old)},
		{"a snapshot for a removed replica", "wrong_replica", snapshot(0, 0, old)},
		{"a snapshot of another group", "wrong_replica", snapshot(0, replica.Replica, foreign)},
		{"a snapshot of junk", "malformed", snapshot(0, replica.Replica, &storepb.Chunk{Pairs: []byte("junk")})},
	} {
		counter := target.Metrics.Refused.WithLabelValues(c.refused)
		before := total(counter)
		err := caller.Call(self.Address, peer.Control, c.call)
		if counted := total(counter) > before; (err != nil) != (c.refused != "") || counted != (err != nil) {
			t.Errorf("%s: error %v, counted %v; want it refused as %q", c.name, err, counted, c.refused)
		}
	}
	r.Machines[1].Kill()
	checkFilled(t, target)
}

func TestAProxysRefusalIsNoBan(t *testing.T) {
	t.Parallel()
	network := nodetest.Found(t, 3, node.Config{Shards: 1}).Machines[0].Node().Network()
	_ = network.Call(network.Self.Address, peer.Control, func(*grpc.ClientConn) error { return status.Error(codes.PermissionDenied, "403 Forbidden") })
	if network.Bans.Has(network.Self.Id) {
		t.Error("the node has banned itself")
	}
}
