package node

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/chordal/chordal/internal/placement"
	"github.com/chordal/chordal/internal/report"
	"github.com/chordal/chordal/internal/wire/storepb"
)

// Survey walks the ring, and judges it and its shards by what it saw.
func (n *Node) Survey(ctx context.Context) (report.Ring, error) {
	s, c, err := n.takeCensus(ctx)
	if err != nil {
		return report.Ring{}, err
	}
	charter := n.member.Charter()
	ring := report.Ring{
		Ideal: c.ring.Ideal, Valid: c.ring.Valid, Violations: append([]string{}, c.ring.Violations...), Covered: c.ring.Covered,
		Base: report.Base{Size: c.ring.BaseSize, Live: c.ring.BaseLive}, Principals: c.ring.Principals,
		Ring: nodeName(charter.Ring), Successors: charter.Successors, Replicas: s.replicas, Notes: []string{},
	}
	for _, v := range c.ring.Members {
		ring.Members = append(ring.Members, describe(v, c.nodes[v.NodeID]))
	}
	for _, f := range c.ring.RestartedFounders {
		ring.Notes = append(ring.Notes, fmt.Sprintf("founder %s has restarted, which a member of the paper's stable base never does", f.Address))
	}
	lost, staying := 0, c.staying()
	for index := range c.shards {
		ring.ShardList = append(ring.ShardList, s.judgeShard(index, &c.shards[index], staying, &ring.Shards))
		if !c.shards[index].hasMajority() {
			lost++
		}
	}
	ring.Verdict, ring.Reason = verdict(&ring, lost)
	return ring, nil
}

// judgeShard describes a shard, and adds it to each count that it belongs in.
func (s *store) judgeShard(index int, sc *shardCensus, staying []*storepb.Node, counts *report.Shards) report.Shard {
	layout := s.host.Layout
	shard := report.Shard{
		Shard: index, Start: layout.Start(index).String(), End: layout.End(index).String(),
		State: report.ShardHealthy, Replicas: s.votersOf(sc.group),
	}
	counts.Total++
	voters := sc.group.Voters()
	wanted := placement.Nearest(layout.End(index), s.replicas, staying)
	if !sc.settled() || len(voters) != len(wanted) ||
		slices.ContainsFunc(wanted, func(node *storepb.Node) bool { return sc.group.On(node.Id) == nil }) {
		shard.State = report.ShardMisplaced
		counts.Misplaced++
	}
	if len(slices.DeleteFunc(voters, func(m *storepb.Member) bool { return !sc.has(m) })) < s.replicas {
		shard.State = report.ShardUnderReplicated
		counts.UnderReplicated++
	}
	if leader := sc.leader(); leader != nil && sc.hasMajority() {
		shard.Leader = new(s.peerOf(leader))
		counts.Available++
	} else {
		shard.State = report.ShardUnavailable
	}
	return shard
}

// verdict tells what will mend itself from what needs someone.
func verdict(ring *report.Ring, lost int) (verdict, reason string) {
	shards, members := ring.Shards, len(ring.Members)
	some := func(n int, one, many string) string {
		if n == 1 {
			return "1 shard " + one
		}
		return fmt.Sprintf("%d shards %s", n, many)
	}
	switch {
	case lost > 0:
		return report.NeedsAttention, some(lost, "has lost its majority", "have lost their majority") +
			"; bring the missing nodes back or, if they are gone for good, run `chordal recover`"
	case members < ring.Replicas:
		return report.NeedsAttention, fmt.Sprintf("only %d of the %d members that each shard needs are left; bring a node back, or join a new one", members, ring.Replicas)
	case members <= ring.Successors:
		return report.NeedsAttention, fmt.Sprintf("the ring is down to %d of the %d members that the proof needs; bring a node back, or join a new one", members, ring.Successors+1)
	case shards.Available < shards.Total:
		return report.Repairing, some(shards.Total-shards.Available, "is", "are") + " electing a leader"
	case !ring.Valid:
		return report.Repairing, "the ring is healing from outside the invariant (" + strings.Join(ring.Violations, ", ") + ")"
	case shards.UnderReplicated > 0:
		return report.Repairing, some(shards.UnderReplicated, "is", "are") + " short of a replica, until a silent node returns or is replaced"
	case !ring.Ideal:
		return report.Repairing, "some ring pointers are still stabilizing"
	case shards.Misplaced > 0:
		return report.Repairing, some(shards.Misplaced, "is moving to its successors", "are moving to their successors")
	}
	return report.Healthy, "the ring is ideal, and every shard has all of its replicas in place"
}
