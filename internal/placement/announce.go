package placement

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/chordal/chordal/internal/peer"
	"github.com/chordal/chordal/internal/wire/storepb"
)

const callTimeout = time.Second

// Announce serves the directory: it notes the caller's listings, and answers
// with the best that it has for those shards and for any others wanted.
func (p *Placer) Announce(ctx context.Context, req *storepb.AnnounceRequest) (*storepb.AnnounceReply, error) {
	if _, err := p.network.Admit(ctx, req.Greeting); err != nil {
		return nil, err
	}
	if err := p.check(req.Listings); err != nil || len(req.Wanted) > p.shards() {
		return nil, status.Errorf(codes.InvalidArgument, "refused: %v", err)
	}
	return p.answer(req)
}

func (p *Placer) answer(req *storepb.AnnounceRequest) (*storepb.AnnounceReply, error) {
	if err := p.network.Bans.Add(req.Bans); err != nil {
		return nil, err
	}
	reply := &storepb.AnnounceReply{Node: p.network.Self, Mood: p.network.Mood(), Bans: p.network.Bans.List()}
	told := map[uint64]bool{}
	tell := func(shard uint32) {
		l := p.directory.listing(shard)
		if l == nil {
			return
		}
		reply.Listings = append(reply.Listings, l)
		for _, m := range l.Group.Members {
			if !told[m.Node.Id] {
				told[m.Node.Id] = true
				reply.Nodes = append(reply.Nodes, p.network.Latest(m.Node))
			}
		}
	}
	for _, l := range req.Listings {
		p.directory.note(req.Greeting.From.Id, l)
		tell(l.Group.Shard)
	}
	for _, shard := range req.Wanted {
		tell(shard)
	}
	return reply, nil
}

func (p *Placer) check(listings []*storepb.Listing) error {
	for _, l := range listings {
		if err := l.GetGroup().Check(p.shards()); err != nil {
			p.network.Refused("malformed")
			return err
		}
	}
	return nil
}

// announce calls the directory at an address, and learns all that its reply has to teach.
func (p *Placer) announce(ctx context.Context, address string, listings []*storepb.Listing, wanted ...uint32) (*storepb.AnnounceReply, error) {
	req := &storepb.AnnounceRequest{Greeting: p.network.Greeting(0), Listings: listings, Wanted: wanted, Bans: p.network.Bans.List()}
	if address == p.network.Self.Address {
		return p.answer(req)
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout+time.Duration(len(listings))*time.Millisecond)
	defer cancel()
	var reply *storepb.AnnounceReply
	err := p.network.Call(address, peer.Control, func(conn *grpc.ClientConn) (err error) {
		reply, err = storepb.NewDirectoryClient(conn).Announce(ctx, req)
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := p.check(reply.Listings); err != nil {
		return nil, err
	}
	if reply.Node.GetId() == 0 || reply.Node.Address != address {
		p.network.Refused("wrong_node")
		return nil, errors.New("the answer is from another address")
	}
	for _, node := range append(reply.Nodes, reply.Node) {
		if node.GetId() != 0 {
			p.network.Latest(node)
		}
	}
	return reply, p.network.Bans.Add(reply.Bans)
}

// Find asks a shard's Chord successors where it lives. They know even when none
// of them has a replica, since the replicas keep telling them.
func (p *Placer) Find(ctx context.Context, shard int) (*storepb.Listing, error) {
	successors, err := p.ring(ctx, p.host.Layout.End(shard), p.replicas)
	if err != nil {
		return nil, err
	}
	var best *storepb.Listing
	for _, s := range successors {
		reply, err := p.announce(ctx, s.Address, nil, uint32(shard))
		if err != nil || len(reply.Listings) != 1 || int(reply.Listings[0].Group.Shard) != shard {
			continue
		}
		// A member that was a successor once may still have an old listing.
		l := reply.Listings[0]
		if best == nil || l.Group.After(best.Group) || !best.Group.After(l.Group) && l.Term > best.Term {
			best = l
		}
		if best.Leader != 0 && best.Group.On(reply.Node.Id) != nil {
			break
		}
	}
	if best == nil {
		return nil, fmt.Errorf("no replica of shard %d has announced itself", shard)
	}
	for _, m := range best.Group.Members {
		p.network.Latest(m.Node)
	}
	return best, nil
}
