package node

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/link"
	"github.com/chordal/chordal/internal/member"
	"github.com/chordal/chordal/internal/placement"
	"github.com/chordal/chordal/internal/router"
	"github.com/chordal/chordal/internal/shard"
	"github.com/chordal/chordal/internal/storage"
	"github.com/chordal/chordal/internal/wire/storepb"
)

// store is the parts of a node that cannot be built without the charter.
type store struct {
	replicas int
	network  *link.Network
	host     *shard.Host
	router   *router.Router
	placer   *placement.Placer
	leaving  *atomic.Bool

	// users is held, shared, by those who reach the database from outside the
	// node's own goroutines, so that it is not closed under them.
	users  sync.RWMutex
	closed bool
}

// runStore builds the store as soon as the charter is known. It does not wait
// for the ring: groups that can reach their members work without it.
func (n *Node) runStore(ctx context.Context) error {
	select {
	case <-n.member.Chartered():
	case <-ctx.Done():
		return nil
	}
	s, err := n.openStore(n.member.Charter(), n.member.Self())
	if err != nil {
		return err
	}
	n.store.Store(s)
	s.host.Start()
	select {
	case <-n.member.Joined():
		s.placer.Run(ctx, n.member.Changed)
	case <-ctx.Done():
	}
	return nil
}

func (n *Node) openStore(charter member.Charter, self member.Peer) (*store, error) {
	replicas, layout, err := parseParams(charter.Params)
	if err != nil {
		return nil, err
	}
	if err := found(n.db, charter, layout, replicas); err != nil {
		return nil, err
	}
	bans, err := n.loadBans()
	if err != nil {
		return nil, err
	}
	s := &store{replicas: replicas, leaving: &n.leaving}
	s.network = link.New(link.Config{
		Ring: charter.Ring, Pool: n.pool, Bans: bans, Wall: n.cfg.Wall, Refused: n.refused,
		Self: &storepb.Node{Id: n.db.NodeID, Boot: n.db.Boot, Address: self.Address, Position: uint64(self.ID), Cluster: n.cfg.Cluster},
	})
	s.host, err = shard.Open(shard.Config{DB: n.db, Network: s.network, Layout: layout, Logger: n.cfg.Logger, Metrics: n.cfg.Metrics})
	if err != nil {
		return nil, err
	}
	s.placer = placement.New(s.host, n.member.Successors, replicas, n.cfg.ReplaceAfter)
	s.router = router.New(s.host, s.placer.Find)
	s.network.Handle(s)
	return s, nil
}

// found makes a founder's first replicas, once. Every founder works out the
// same groups from the charter alone.
func found(db *storage.DB, charter member.Charter, layout keyspace.Layout, replicas int) error {
	const marker = "founded"
	if done, err := db.Meta(marker); done != nil || err != nil {
		return err
	}
	var founders []*storepb.Node
	for _, f := range charter.Founders {
		founders = append(founders, &storepb.Node{Id: f.NodeID, Address: f.Address, Position: uint64(f.ID)})
	}
	b := db.NewBatch()
	for index := range layout.Shards() {
		group := storepb.NewDescriptor(index, 0, 1, placement.Nearest(layout.End(index), replicas, founders)...)
		if group.On(db.NodeID) != nil {
			shard.Found(b, layout, group, db.NodeID)
		}
	}
	b.SetMeta(marker, []byte{1})
	return b.Commit(true)
}

func (n *Node) loadBans() (*link.Bans, error) {
	const name = "bans"
	stored, err := n.db.Meta(name)
	if err != nil {
		return nil, err
	}
	list := new(storepb.Bans)
	if err := proto.Unmarshal(stored, list); err != nil {
		return nil, n.db.Fail(fmt.Errorf("%w: bans: %w", storage.ErrDamaged, err))
	}
	return link.NewBans(list, func(list *storepb.Bans) error {
		encoded, err := proto.Marshal(list)
		if err == nil {
			err = n.db.SetMeta(name, encoded)
		}
		if slices.Contains(list.Nodes, n.db.NodeID) {
			n.stop(ErrBanned)
		}
		return err
	}), nil
}

func (s *store) close() {
	s.users.Lock()
	s.closed = true
	s.users.Unlock()
	s.router.Close()
	s.network.Close()
	s.host.Close()
}

// Receive hands a message to its layer.
func (s *store) Receive(from *link.Peer, message []byte) {
	switch message[0] {
	case link.KindRaft:
		s.host.Receive(from, message)
	case link.KindRequest:
		s.router.ReceiveRequest(from, message)
	case link.KindReply:
		s.router.ReceiveReply(from, message)
	default:
		s.network.Refused("malformed")
	}
}

func (s *store) Throttle(ctx context.Context) { s.host.Throttle(ctx) }

func (s *store) Lost(loss link.Loss) {
	s.host.Lost(loss)
	s.router.Lost(loss)
}

func (s *store) Mood(mood *storepb.Mood) {
	mood.Leads, mood.Leaving, mood.Resting = uint32(s.host.Leads()), s.leaving.Load(), s.host.Resting()
}
