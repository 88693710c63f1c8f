package node

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/report"
)

// serving returns the store, or why the node cannot use it.
func (n *Node) serving() (*store, error) {
	select {
	case <-n.done:
		return nil, fmt.Errorf("%w: %w", kv.ErrUnavailable, cmp.Or(n.err, errStopped))
	default:
	}
	if s := n.store.Load(); s != nil {
		return s, nil
	}
	return nil, n.notJoined()
}

func (n *Node) notJoined() error {
	return fmt.Errorf("%w: this node is not in its ring yet; it is waiting for %s", kv.ErrUnavailable, cmp.Or(n.member.View().Waiting, "its peers"))
}

// Layout is kv.Backend's.
func (n *Node) Layout() (keyspace.Layout, error) {
	s, err := n.serving()
	if err != nil {
		return keyspace.Layout{}, err
	}
	return s.host.Layout, nil
}

// Submit is kv.Backend's.
func (n *Node) Submit(shard int, ops []kv.Op, done func([]kv.Result, error)) {
	switch s, err := n.serving(); {
	case err != nil:
		done(nil, err)
	case shard < 0 || shard >= s.host.Layout.Shards():
		done(nil, fmt.Errorf("%w: there is no shard %d", kv.ErrUnavailable, shard))
	default:
		s.router.Submit(shard, ops, done)
	}
}

// Leads reports whether this node takes itself for a shard's leader.
func (n *Node) Leads(shard int) bool {
	s := n.store.Load()
	return s != nil && s.host.Leader(shard) == n.db.NodeID
}

type probe struct {
	shard int
	err   error
}

// probe asks each shard whether it has a leader with a majority behind it.
func (s *store) probe(shards ...int) <-chan probe {
	results := make(chan probe, len(shards))
	for _, shard := range shards {
		s.router.Submit(shard, nil, func(_ []kv.Result, err error) { results <- probe{shard, err} })
	}
	return results
}

// Ready returns nil if the node can serve keys now. One shard that answers is
// enough: a shard that is down for every node is no reason to avoid this one.
func (n *Node) Ready(ctx context.Context) error {
	s, err := n.serving()
	if err != nil {
		return err
	}
	if !n.member.View().Member {
		return n.notJoined()
	} else if s.host.Stalled() {
		return fmt.Errorf("%w: this node's disk is stalled", kv.ErrUnavailable)
	}
	const samples = 8
	var shards []int
	for i, total := 0, s.host.Layout.Shards(); i < total; i += max(1, total/samples) {
		shards = append(shards, i)
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	for results, left := s.probe(shards...), len(shards); left > 0; left-- {
		select {
		case p := <-results:
			if p.err == nil {
				return nil
			}
		case <-ctx.Done():
			left = 0
		}
	}
	return fmt.Errorf("%w: no shard has a leader that this node can reach", kv.ErrUnavailable)
}

// WaitReady waits until the node is Ready, or has stopped.
func (n *Node) WaitReady(ctx context.Context) error {
	for {
		err := n.Ready(ctx)
		if err == nil {
			return nil
		}
		select {
		case <-time.After(20 * time.Millisecond):
		case <-n.done:
			return cmp.Or(n.err, errStopped)
		case <-ctx.Done():
			return fmt.Errorf("%w: %w", ctx.Err(), err)
		}
	}
}

// Routes returns each shard's leader, as confirmed just now. A shard that has
// not answered by the end of ctx has no nodes.
func (n *Node) Routes(ctx context.Context) ([]report.Route, error) {
	s, err := n.serving()
	if err != nil {
		return nil, err
	}
	routes := make([]report.Route, s.host.Layout.Shards())
	shards := make([]int, len(routes))
	for i := range routes {
		routes[i].Shard, shards[i] = i, i
	}
	results := s.probe(shards...)
	for range routes {
		select {
		case p := <-results:
			if leader := s.node(s.router.Leader(p.shard)); p.err == nil && leader != nil {
				routes[p.shard].Nodes = []report.Endpoint{{Node: nodeName(leader.Id), Cluster: leader.Cluster, Self: leader == s.network.Self}}
			}
		case <-ctx.Done():
			return routes, nil
		}
	}
	return routes, nil
}
