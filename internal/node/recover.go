package node

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/grpc"

	"github.com/chordal/chordal/internal/peer"
	"github.com/chordal/chordal/internal/placement"
	"github.com/chordal/chordal/internal/report"
	"github.com/chordal/chordal/internal/wire/storepb"
)

// recovery is a plan, with the orders that carry it out.
type recovery struct {
	report.Recovery
	nodes    map[uint64]*storepb.NodeStatus
	bans     *storepb.Bans
	restarts map[uint64][]*storepb.Restart // by node id
}

// PlanRecovery says what Recover would do. It changes nothing.
func (n *Node) PlanRecovery(ctx context.Context) (report.Recovery, error) {
	_, plan, err := n.planRecovery(ctx)
	return plan.Recovery, err
}

func (n *Node) planRecovery(ctx context.Context) (*store, recovery, error) {
	s, c, err := n.takeCensus(ctx)
	if err != nil {
		return nil, recovery{}, err
	}
	// The ring may have lost sight of a node that is alive, so every node that a
	// descriptor names is asked directly before it is given up.
	for index := range c.shards {
		if sc := &c.shards[index]; sc.group == nil {
			listing, _ := s.placer.Find(ctx, index) // the directory may outlive the last replica
			sc.group = listing.GetGroup()
		}
	}
	suspects := n.suspects(s, c)
	for asked := map[uint64]*storepb.Node{}; ; {
		missing := c.missing(s, suspects)
		maps.DeleteFunc(missing, func(id uint64, _ *storepb.Node) bool { return asked[id] != nil })
		if len(missing) == 0 {
			break
		}
		maps.Copy(asked, missing)
		n.poll(ctx, s, c, slices.Collect(maps.Values(missing)))
	}
	if ctx.Err() != nil {
		return nil, recovery{}, ctx.Err()
	}

	plan := recovery{nodes: c.nodes, bans: new(storepb.Bans), restarts: map[uint64][]*storepb.Restart{}}
	plan.Shards, plan.Ban = []report.LostShard{}, []report.LostNode{}
	token := sha256.New()
	for index := range c.shards {
		if sc := &c.shards[index]; !sc.hasMajority() {
			at, order := plan.restart(s, c, index)
			fmt.Fprintln(token, index, at.Id, order.Replica)
		}
	}
	if missing := c.missing(s, suspects); len(plan.Shards) > 0 {
		for _, id := range slices.Sorted(maps.Keys(missing)) {
			plan.bans.Nodes = append(plan.bans.Nodes, id)
			plan.Ban = append(plan.Ban, report.LostNode{Node: nodeName(id), Address: missing[id].Address})
			fmt.Fprintln(token, id)
		}
	}
	plan.Token = fmt.Sprintf("%x", token.Sum(nil)[:8])
	return s, plan, nil
}

// suspects returns every node that this one has heard of, if some shard has no
// replica left to say who holds it.
func (n *Node) suspects(s *store, c *census) (nodes []*storepb.Node) {
	if !slices.ContainsFunc(c.shards, func(sc shardCensus) bool { return len(sc.copies) == 0 }) {
		return nil
	}
	for _, f := range n.member.Charter().Founders {
		nodes = append(nodes, &storepb.Node{Id: f.NodeID, Address: f.Address})
	}
	for _, p := range s.network.Peers() {
		nodes = append(nodes, p.Node())
	}
	return slices.DeleteFunc(nodes, func(node *storepb.Node) bool { return s.network.Bans.Has(node.Id) })
}

// missing returns the suspects, and the nodes that some shard names, that have not answered.
func (c *census) missing(s *store, suspects []*storepb.Node) map[uint64]*storepb.Node {
	missing := map[uint64]*storepb.Node{}
	expect := func(node *storepb.Node) {
		if c.nodes[node.Id] == nil {
			missing[node.Id] = s.network.Latest(node)
		}
	}
	for _, node := range suspects {
		expect(node)
	}
	for _, sc := range c.shards {
		for _, m := range sc.group.GetMembers() {
			expect(m.Node)
		}
	}
	return missing
}

// restart adds a lost shard to the plan.
func (plan *recovery) restart(s *store, c *census, index int) (*storepb.Node, *storepb.Restart) {
	sc := &c.shards[index]
	// Taken from the clock, the epoch is also past any that only lost nodes knew of.
	order := &storepb.Restart{Shard: uint32(index), Epoch: max(sc.group.Epoch()+1, uint32(s.network.Wall().Unix()/60))}
	lost := report.LostShard{Shard: index, Empty: len(sc.copies) == 0}
	var at *storepb.Node
	if lost.Empty {
		var nodes []*storepb.Node
		for _, status := range c.nodes {
			nodes = append(nodes, status.Node)
		}
		at = placement.Nearest(s.host.Layout.End(index), 1, nodes)[0]
	} else {
		// The best survivor is the one that Raft would elect.
		best := slices.MaxFunc(sc.copies, func(a, b copyOf) int {
			return cmp.Or(cmp.Compare(a.Replica>>32, b.Replica>>32), cmp.Compare(a.LastTerm, b.LastTerm),
				cmp.Compare(a.LastIndex, b.LastIndex), cmp.Compare(a.Replica, b.Replica))
		})
		if at, order.Replica = best.node, best.Replica; best.Time != 0 {
			lost.LastWrite = time.UnixMilli(best.Time).UTC()
		}
	}
	lost.At = s.peerOf(at)
	plan.Shards = append(plan.Shards, lost)
	plan.restarts[at.Id] = append(plan.restarts[at.Id], order)
	return at, order
}

// Recover carries out the plan that a token names, if it is still the plan.
// Should it fail part way, a new plan covers what is left.
func (n *Node) Recover(ctx context.Context, token string) (report.Recovery, error) {
	s, plan, err := n.planRecovery(ctx)
	if err != nil {
		return report.Recovery{}, err
	} else if plan.Token != token {
		return plan.Recovery, fmt.Errorf("%w: the ring has changed since that plan was made; run `chordal recover` again", ErrRefused)
	}
	// Every survivor turns its back on the lost nodes before any shard restarts.
	for _, restarts := range []map[uint64][]*storepb.Restart{nil, plan.restarts} {
		for id, status := range plan.nodes {
			req := &storepb.RecoverRequest{Greeting: s.network.Greeting(id), Bans: plan.bans, Restarts: restarts[id]}
			if err := n.order(ctx, s, status.Node, req); err != nil {
				return plan.Recovery, fmt.Errorf("the recovery stopped at %s; run `chordal recover` again: %w", status.Node.Address, err)
			}
		}
	}
	return plan.Recovery, nil
}

func (n *Node) order(ctx context.Context, s *store, node *storepb.Node, req *storepb.RecoverRequest) error {
	if node.Id == s.network.Self.Id {
		s.users.RLock()
		defer s.users.RUnlock()
		if s.closed {
			return errStopped
		}
		return s.recover(req)
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	return s.network.Call(node.Address, peer.Control, func(conn *grpc.ClientConn) error {
		_, err := storepb.NewOperatorClient(conn).Recover(ctx, req)
		return err
	})
}

func (s *store) recover(req *storepb.RecoverRequest) error {
	err := s.network.Bans.Add(req.Bans)
	for i := 0; err == nil && i < len(req.Restarts); i++ {
		err = s.host.Restart(req.Restarts[i])
	}
	return err
}
