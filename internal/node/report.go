package node

import (
	"context"
	"fmt"
	"time"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/member"
	"github.com/chordal/chordal/internal/report"
	"github.com/chordal/chordal/internal/wire/storepb"
)

func nodeName(id uint64) string { return fmt.Sprintf("%016x", id) }

func peerOf(p member.Peer) report.Peer { return report.Peer{ID: p.ID.String(), Address: p.Address} }

func peersOf(ps []member.Peer) []report.Peer {
	peers := make([]report.Peer, len(ps))
	for i, p := range ps {
		peers[i] = peerOf(p)
	}
	return peers
}

// peerOf names a node where it was last heard of.
func (s *store) peerOf(node *storepb.Node) report.Peer {
	node = s.network.Latest(node)
	return report.Peer{ID: chord.ID(node.Position).String(), Address: node.Address}
}

func (s *store) votersOf(group *storepb.Descriptor) []report.Peer {
	peers := []report.Peer{}
	for _, m := range group.Voters() {
		peers = append(peers, s.peerOf(m.Node))
	}
	return peers
}

// node returns the node with an id, or nil if it has never been heard of.
func (s *store) node(id uint64) *storepb.Node {
	if id == s.network.Self.Id {
		return s.network.Self
	} else if p := s.network.Peer(id); p != nil {
		return p.Node()
	}
	return nil
}

func (n *Node) status(s *store) *storepb.NodeStatus {
	status := &storepb.NodeStatus{Node: s.network.Self, Mood: s.network.Mood(), Redis: n.cfg.Redis, Http: n.cfg.HTTP}
	for _, r := range s.host.Replicas() {
		status.Replicas = append(status.Replicas, r.ReplicaStatus)
	}
	s.users.RLock()
	defer s.users.RUnlock()
	if !s.closed && n.db.Err() == nil {
		status.Bytes = n.db.DiskBytes()
	}
	return status
}

// describe joins what a node's ring member and its store say. status may be nil.
func describe(v member.View, status *storepb.NodeStatus) report.Node {
	node := report.Node{
		ID: v.Self.ID.String(), Address: v.Self.Address, Slot: v.Self.Slot,
		Successors: peersOf(v.Successors), Fingers: peersOf(v.Fingers), Violations: append([]string{}, v.Violations...),
		Replicas: len(status.GetReplicas()), Leads: int(status.GetMood().GetLeads()), Bytes: status.GetBytes(),
		Node: nodeName(v.NodeID), Member: v.Member, Waiting: v.Waiting,
		Founder: v.Founder, Restarted: v.Restarted, Appendage: v.Appendage, Leaving: status.GetMood().GetLeaving(),
		Redis: status.GetRedis(), HTTP: status.GetHttp(),
	}
	if !v.Predecessor.IsZero() {
		node.Predecessor = new(peerOf(v.Predecessor))
	}
	return node
}

// Report returns this node's account of itself.
func (n *Node) Report() report.Node {
	status := &storepb.NodeStatus{Redis: n.cfg.Redis, Http: n.cfg.HTTP}
	if s := n.store.Load(); s != nil {
		status = n.status(s)
	}
	return describe(n.member.View(), status)
}

// Lookup says where a key belongs on the ring, and where its shard lives.
func (n *Node) Lookup(ctx context.Context, key []byte) (report.Lookup, error) {
	s, err := n.serving()
	if err != nil {
		return report.Lookup{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, 3500*time.Millisecond)
	defer cancel()
	position := keyspace.Position(key)
	shard := s.host.Layout.ShardAt(position)
	var answer member.Answer
	var listing *storepb.Listing
	for {
		if answer, err = n.member.Lookup(ctx, position); err == nil {
			listing, err = s.placer.Find(ctx, shard)
		}
		if err == nil {
			break
		}
		select { // the ring or the directory is under repair
		case <-time.After(50 * time.Millisecond):
			continue
		case <-ctx.Done():
		}
		if answer.Successor.IsZero() {
			return report.Lookup{}, fmt.Errorf("%w: %w", kv.ErrUnavailable, err)
		}
		break // Chord has answered, though no replica has
	}
	lookup := report.Lookup{
		Position: position.String(), Successor: peerOf(answer.Successor), Hops: answer.Hops, Path: peersOf(answer.Path),
		Shard: shard, Replicas: s.votersOf(listing.GetGroup()),
	}
	if leader := s.node(listing.GetLeader()); leader != nil {
		lookup.Leader = new(s.peerOf(leader))
	}
	return lookup, nil
}
