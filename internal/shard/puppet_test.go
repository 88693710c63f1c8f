package shard

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/link"
	"github.com/chordal/chordal/internal/metrics"
	"github.com/chordal/chordal/internal/peer"
	"github.com/chordal/chordal/internal/storage"
	"github.com/chordal/chordal/internal/wire/storepb"
)

// puppet is replica 1 of a group of three, whose peers the test plays. It has no
// ticker and no network, so it does only what it is told.
type puppet struct {
	*Host
	t       testing.TB
	refused []string
}

type deaf struct{ link.Handler }

func (deaf) Lost(link.Loss) {}

func newPuppet(t testing.TB) *puppet { return newPuppetOf(t, keyspace.Layout{}) }

func newPuppetOf(t testing.TB, layout keyspace.Layout) *puppet {
	quiet := slog.New(slog.DiscardHandler)
	db, err := storage.Open(vfs.NewMem(), "data", quiet)
	if err != nil {
		t.Fatal(err)
	}
	nodes := []*storepb.Node{{Id: 1}, {Id: 2}, {Id: 3}}
	b := db.NewBatch()
	for shard := range layout.Shards() {
		Found(b, layout, storepb.NewDescriptor(shard, 0, 1, nodes...), 1)
	}
	p := &puppet{t: t}
	pool := peer.NewPool(nil, func(context.Context, string) (net.Conn, error) { return nil, errors.New("no network") })
	network := link.New(link.Config{
		Self: nodes[0], Pool: pool, Wall: time.Now,
		Refused: func(reason string) { p.refused = append(p.refused, reason) },
	})
	network.Handle(deaf{})
	network.Close()
	if err = b.Commit(true); err == nil {
		p.Host, err = Open(Config{DB: db, Network: network, Layout: layout, Logger: quiet, Metrics: metrics.New()})
	}
	if err != nil {
		t.Fatal(err)
	}
	p.spawn(p.disk.run)
	t.Cleanup(func() {
		p.Close()
		pool.Close()
		_ = db.Close()
	})
	return p
}

func (p *puppet) replica() *replica { return p.slots[0].replica.Load() }

// hear delivers a message from a node, and waits for the writes that it causes.
func (p *puppet) hear(node uint64, m *message) {
	p.Receive(p.Network.Learn(&storepb.Node{Id: node}), m.append(nil))
	if p.settle(); p.DB.Err() == nil { // or there will be no more writes
		_ = p.disk.drain()
	}
}

// settle returns when the replica has taken what is in its inbox.
func (p *puppet) settle() { p.replica().do(func() {}) }

// pauseDisk keeps writes from finishing until resume, which waits for them.
func (p *puppet) pauseDisk() (resume func()) {
	obstacle := &replica{host: p.Host, closed: true}
	obstacle.mu.Lock()
	p.disk.enqueue(job{replica: obstacle})
	return func() {
		obstacle.mu.Unlock()
		_ = p.disk.drain()
	}
}

func (p *puppet) from2(m *message) {
	m.from, m.to = 2, 1
	p.hear(2, m)
}

// elect makes the puppet the leader of term 2, with its first entry not yet committed.
func (p *puppet) elect() {
	r := p.replica()
	r.do(func() { _ = r.raft.Campaign() })
	p.from2(&message{kind: raftpb.MsgPreVoteResp, term: 2})
	p.from2(&message{kind: raftpb.MsgVoteResp, term: 2})
}

// read starts a read, and returns a function that tells whether it has been served.
func (p *puppet) read(w Witness) (served func() bool) {
	replies := make(chan Reply, 1)
	p.Serve(&Request{Ops: kv.AppendOps(nil, []kv.Op{{Code: kv.Get}}), Witness: w}, func(r Reply) { replies <- r })
	return func() bool { return len(replies) > 0 && (<-replies).Status == Done }
}
