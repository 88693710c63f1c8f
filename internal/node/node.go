// Package node is one whole node of the store, without its client interfaces: a
// ring member, a data directory, the replicas in it, a router and a placer.
package node

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/chordal/chordal/internal/member"
	"github.com/chordal/chordal/internal/peer"
	"github.com/chordal/chordal/internal/storage"
)

const (
	handOverTimeout = 2 * time.Second
	// closeTimeout bounds the wait for a disk that may never answer.
	closeTimeout = 15 * time.Second
)

// Node is a running node.
type Node struct {
	cfg    Config
	db     *storage.DB
	server *grpc.Server
	pool   *peer.Pool
	member *member.Member
	store  atomic.Pointer[store] // nil until the node has a charter

	leaving atomic.Bool
	cancel  context.CancelFunc
	workers sync.WaitGroup

	stopOnce sync.Once
	done     chan struct{}
	err      error

	closed   chan struct{}
	closeErr error
}

// Start opens the data directory and serves peers. It does not wait for the
// node to found, join or rejoin its ring.
func Start(cfg Config) (_ *Node, err error) {
	n := &Node{cfg: cfg.withDefaults(), done: make(chan struct{}), closed: make(chan struct{})}
	defer func() {
		if err != nil {
			_ = n.release() // err says more
			_ = cfg.Listener.Close()
		}
	}()
	if err := n.cfg.check(); err != nil {
		return nil, err
	}
	if n.db, err = storage.Open(cfg.FS, cfg.Dir, n.cfg.Logger); err != nil {
		return nil, err
	}
	if bans, err := n.loadBans(); err != nil {
		return nil, err
	} else if bans.Has(n.db.NodeID) {
		return nil, ErrBanned
	}
	if cfg.TLS != nil {
		cfg.TLS.LogTo(n.cfg.Logger)
	}
	n.server, n.pool = peer.NewServer(cfg.TLS), peer.NewPool(cfg.TLS, cfg.Dial)
	if n.member, err = n.newMember(); err != nil {
		return nil, err
	}
	n.register()

	var ctx context.Context
	ctx, n.cancel = context.WithCancel(context.Background())
	n.work(func() error { return n.server.Serve(cfg.Listener) })
	n.work(func() error { return n.member.Run(ctx) })
	n.work(func() error { return n.runStore(ctx) })
	go n.supervise()
	return n, nil
}

// ringRecord keeps the member's record in the database, so that the two cannot be parted.
type ringRecord struct{ *storage.DB }

func (r ringRecord) Load() ([]byte, error) { return r.Meta("ring") }
func (r ringRecord) Save(b []byte) error   { return r.SetMeta("ring", b) }

func (n *Node) newMember() (*member.Member, error) {
	params, err := proto.Marshal(n.cfg.params())
	if err != nil {
		return nil, err
	}
	m := n.cfg.Metrics
	return member.New(member.Config{
		Address: n.cfg.Advertise, NodeID: n.db.NodeID, Base: n.cfg.Base, Join: n.cfg.Join, Successors: n.cfg.Successors,
		Params: params, CheckParams: n.cfg.checkParams,
		Shards: func(params []byte) int {
			_, layout, _ := parseParams(params) // checkParams has passed them
			return layout.Shards()
		},
		Store: ringRecord{n.db}, Server: n.server, Pool: n.pool, Logger: n.cfg.Logger,
		Observer: member.Observer{
			Lookup:         func(hops int) { m.LookupHops.Observe(float64(hops)) },
			Stabilized:     m.Stabilizations.Inc,
			PointerChanged: func(pointer string) { m.PointerChanges.WithLabelValues(pointer).Inc() },
			Violation:      func(monitor string) { m.MonitorViolations.WithLabelValues(monitor).Inc() },
			Refused:        n.refused,
		},
	})
}

func (n *Node) refused(reason string) { n.cfg.Metrics.Refused.WithLabelValues(reason).Inc() }

// work runs a part of the node. If the part fails, the node stops.
func (n *Node) work(part func() error) {
	n.workers.Go(func() {
		if err := part(); err != nil {
			n.stop(err)
		}
	})
}

func (n *Node) stop(cause error) {
	n.stopOnce.Do(func() {
		n.err = cause
		close(n.done)
	})
}

// Done is closed when the node stops: it has failed, has left the ring, or is being closed.
func (n *Node) Done() <-chan struct{} { return n.done }

// Err returns why the node failed, or nil.
func (n *Node) Err() error {
	select {
	case <-n.done:
		return n.err
	default:
		return nil
	}
}

// Close hands over the node's leaderships and stops it.
func (n *Node) Close() error {
	if s := n.store.Load(); s != nil && n.Err() == nil {
		ctx, cancel := context.WithTimeout(context.Background(), handOverTimeout)
		s.host.HandOver(ctx)
		cancel()
	}
	return n.Halt()
}

// Halt stops the node with no word to its peers, as a crash would.
func (n *Node) Halt() error {
	n.stop(nil)
	<-n.closed
	return n.closeErr
}

// supervise takes the node apart once it has stopped, for whatever reason.
func (n *Node) supervise() {
	defer close(n.closed)
	select {
	case <-n.db.Failed():
		n.stop(n.db.Err())
	case <-n.done:
	}
	n.cancel()
	n.pool.Close()
	if s := n.store.Load(); s != nil {
		s.router.Close() // whatever the disk does, clients get their answers
	}
	released := make(chan error, 1)
	go func() { released <- n.release() }()
	timeout := closeTimeout
	if n.db.Err() != nil {
		timeout = 2 * time.Second
	}
	select {
	case n.closeErr = <-released:
	case <-time.After(timeout):
		n.closeErr = n.db.Fail(fmt.Errorf("the disk has not answered in %v", timeout))
	}
}

func (n *Node) release() error {
	if n.server != nil {
		n.server.Stop()
		n.pool.Close()
	}
	n.workers.Wait()
	if s := n.store.Load(); s != nil {
		s.close()
	}
	if n.db == nil {
		return nil
	}
	return n.db.Close()
}

// errStopped is for requests that come too late.
var errStopped = errors.New("this node has stopped")
