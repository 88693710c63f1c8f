package node

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/member"
	"github.com/chordal/chordal/internal/peer"
	"github.com/chordal/chordal/internal/wire/storepb"
)

// census is a walk round the ring, and then what each node found said of its replicas.
type census struct {
	ring   member.Survey
	nodes  map[uint64]*storepb.NodeStatus // those that answered
	shards []shardCensus
}

type shardCensus struct {
	group  *storepb.Descriptor // the latest that any replica has, or nil
	copies []copyOf
}

type copyOf struct {
	node *storepb.Node
	*storepb.ReplicaStatus
}

func (n *Node) takeCensus(ctx context.Context) (*store, *census, error) {
	s, err := n.serving()
	if err != nil {
		return nil, nil, err
	}
	c := &census{nodes: map[uint64]*storepb.NodeStatus{}, shards: make([]shardCensus, s.host.Layout.Shards())}
	if c.ring, err = n.member.Survey(ctx); err != nil {
		return nil, nil, fmt.Errorf("%w: %w", kv.ErrUnavailable, err)
	}
	var members []*storepb.Node
	for _, v := range c.ring.Members {
		members = append(members, &storepb.Node{Id: v.NodeID, Address: v.Self.Address})
	}
	n.poll(ctx, s, c, members)
	return s, c, ctx.Err()
}

// poll adds to a census the nodes that answer.
func (n *Node) poll(ctx context.Context, s *store, c *census, nodes []*storepb.Node) {
	var mu sync.Mutex
	var calls errgroup.Group
	calls.SetLimit(32)
	for _, node := range nodes {
		calls.Go(func() error {
			if status := n.statusOf(ctx, s, node); status != nil {
				mu.Lock()
				defer mu.Unlock()
				c.add(status)
			}
			return nil
		})
	}
	_ = calls.Wait()
}

func (n *Node) statusOf(ctx context.Context, s *store, node *storepb.Node) (status *storepb.NodeStatus) {
	if node.Id == s.network.Self.Id {
		return n.status(s)
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	if s.network.Bans.Has(node.Id) || s.network.Call(node.Address, peer.Control, func(conn *grpc.ClientConn) (err error) {
		status, err = storepb.NewOperatorClient(conn).Status(ctx, s.network.Greeting(node.Id))
		return err
	}) != nil {
		return nil
	}
	if status.Node.GetId() != node.Id || slices.ContainsFunc(status.Replicas, func(r *storepb.ReplicaStatus) bool {
		return r.GetListing().GetGroup().Check(s.host.Layout.Shards()) != nil
	}) {
		n.refused("malformed")
		return nil
	}
	s.network.Learn(status.Node)
	return status
}

func (c *census) add(status *storepb.NodeStatus) {
	if c.nodes[status.Node.Id] != nil {
		return
	}
	c.nodes[status.Node.Id] = status
	for _, r := range status.Replicas {
		sc := &c.shards[r.Listing.Group.Shard]
		sc.copies = append(sc.copies, copyOf{status.Node, r})
		if r.Listing.Group.After(sc.group) {
			sc.group = r.Listing.Group
		}
	}
}

// staying returns the nodes that answered and are not leaving.
func (c *census) staying() (nodes []*storepb.Node) {
	for _, status := range c.nodes {
		if !status.Mood.GetLeaving() {
			nodes = append(nodes, status.Node)
		}
	}
	return nodes
}

// has reports whether a member's replica was found.
func (sc *shardCensus) has(m *storepb.Member) bool {
	return slices.ContainsFunc(sc.copies, func(c copyOf) bool { return c.Replica == m.Replica })
}

func (sc *shardCensus) hasMajority() bool { return sc.group.Quorum(sc.has) }

// settled reports whether no move is under way, as far as any replica knows. One
// that still has a joint configuration would need the old voters to elect a leader.
func (sc *shardCensus) settled() bool {
	return !sc.group.Joint() && len(sc.group.Voters()) == len(sc.group.GetMembers()) &&
		!slices.ContainsFunc(sc.copies, func(c copyOf) bool { return sc.group.After(c.Listing.Group) || sc.group.Removed(c.Replica) })
}

// leader returns the node that leads in the latest term, or nil.
func (sc *shardCensus) leader() (leader *storepb.Node) {
	var term uint64
	for _, c := range sc.copies {
		if c.Leading && c.Listing.Term > term && sc.group.Member(c.Replica) != nil {
			leader, term = c.node, c.Listing.Term
		}
	}
	return leader
}
