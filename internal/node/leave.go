package node

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/chordal/chordal/internal/report"
	"github.com/chordal/chordal/internal/wire/storepb"
)

const (
	leavePoll = 100 * time.Millisecond
	// leaveRecheck is how long a leave may make no progress before it asks why.
	leaveRecheck = 5 * time.Second
)

// Leave has every replica moved elsewhere, and then stops the node. If ctx ends
// first, the node stays, and its shards come back.
func (n *Node) Leave(ctx context.Context, progress func(report.Leave)) (err error) {
	// The flag goes up before the count, so two nodes cannot each count on the other.
	if n.leaving.Swap(true) {
		return fmt.Errorf("%w: this node is already leaving", ErrRefused)
	}
	defer func() { n.leaving.Store(err == nil) }()
	s, c, err := n.takeCensus(ctx)
	if err != nil {
		return err
	} else if err := n.objection(s, c); err != nil {
		return err
	}
	n.cfg.Logger.Info("leaving the ring")
	var state report.Leave
	for since := time.Now(); ; {
		if remaining := len(s.host.Replicas()); remaining != state.Remaining || state.Total == 0 {
			state, since = report.Leave{Total: max(state.Total, remaining), Remaining: remaining}, time.Now()
			progress(state)
		}
		if state.Remaining == 0 || time.Since(since) > leaveRecheck {
			// A group may have counted this node in without its replica having arrived.
			if _, c, err = n.takeCensus(ctx); err != nil {
				return err
			} else if state.Remaining == 0 && !c.names(s.network.Self) {
				break
			} else if err := n.objection(s, c); err != nil {
				return err
			}
			since = time.Now()
		}
		select {
		case <-time.After(leavePoll):
		case <-ctx.Done():
			n.cfg.Logger.Info("the leave was called off")
			return ctx.Err()
		}
	}
	n.cfg.Logger.Info("left the ring")
	n.stop(nil)
	return nil
}

// objection returns why this node cannot leave, or nil.
func (n *Node) objection(s *store, c *census) error {
	staying, r := len(c.staying()), n.member.Charter().Successors
	switch {
	case staying < s.replicas:
		return fmt.Errorf("%w: that would leave %d members, and each shard needs %d replicas; join another node first", ErrRefused, staying, s.replicas)
	case staying <= r:
		return fmt.Errorf("%w: that would leave %d members, and a ring with lists of %d successors needs %d; join another node first", ErrRefused, staying, r, r+1)
	}
	for index, sc := range c.shards {
		if sc.group.On(s.network.Self.Id) != nil && !sc.hasMajority() {
			return fmt.Errorf("%w: shard %d has lost its majority, so this node's replica cannot move; bring the missing nodes back, or run `chordal recover`", ErrRefused, index)
		}
	}
	return nil
}

// names reports whether any shard has a node as a member.
func (c *census) names(node *storepb.Node) bool {
	return slices.ContainsFunc(c.shards, func(sc shardCensus) bool { return sc.group.On(node.Id) != nil })
}
