// Package router takes a request from any node to its shard's leader, and sees
// it through failovers and moves.
//
// A write keeps one id through all of its attempts, and the shard applies an id
// once. The router counts the attempts that nobody has refused: with none, a
// failed write did not happen, and otherwise its outcome is unknown.
package router

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"sync"
	"time"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/link"
	"github.com/chordal/chordal/internal/shard"
	"github.com/chordal/chordal/internal/storage"
	"github.com/chordal/chordal/internal/wire/storepb"
)

// Times in milliseconds.
const (
	// Common Redis clients give up after five seconds, and some then resend.
	giveUpAfter    = 3500
	attemptTimeout = 600
	perMiB         = 200 // added to attemptTimeout: resending megabytes only deepens an overload
	sweepEvery     = 50
	findEvery      = 200
	maxBackOff     = 40
)

// maxCalls bounds the requests that one node has under way.
const maxCalls = 1 << 16

// Finder asks the directory where a shard lives.
type Finder func(ctx context.Context, shard int) (*storepb.Listing, error)

// Router is one node's way to every shard.
type Router struct {
	host    *shard.Host
	network *link.Network
	find    Finder
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	mu       sync.Mutex
	calls    map[storage.RequestID]*call
	routes   []route
	session  [8]byte
	sequence uint64
	sweeping bool
	closed   bool
}

// New returns a router for a host's node.
func New(host *shard.Host, find Finder) *Router {
	r := &Router{
		host: host, network: host.Network, find: find,
		calls: map[storage.RequestID]*call{}, routes: make([]route, host.Layout.Shards()),
	}
	rand.Read(r.session[:])
	r.ctx, r.cancel = context.WithCancel(context.Background())
	return r
}

// Close fails the requests that are under way.
func (r *Router) Close() {
	r.mu.Lock()
	r.closed = true
	r.mu.Unlock()
	r.cancel()
	r.eachCall(func(c *call) func() { return r.fail(c, "this node is stopping") })
	r.workers.Wait()
}

// Submit is kv.Backend's. With no ops, it only checks that the shard has a
// leader with a majority behind it.
func (r *Router) Submit(index int, ops []kv.Op, done func([]kv.Result, error)) {
	c := &call{done: done, Request: shard.Request{Shard: index}}
	if len(ops) > 0 {
		if err := kv.Check(ops, r.host.Layout, index); err != nil {
			done(nil, fmt.Errorf("%w: %w", kv.ErrUnavailable, err))
			return
		}
		size := 0
		for i := range ops {
			size += ops[i].Size() + 24
		}
		c.Ops, c.count = kv.AppendOps(make([]byte, 0, size), ops), len(ops)
		c.Write, c.Scan = !kv.ReadOnly(ops), kv.Scans(ops)
	}
	if !c.Write {
		c.Witness = r.host.Witness(index)
	}
	r.mu.Lock()
	r.sequence++
	binary.BigEndian.PutUint64(c.ID[copy(c.ID[:], r.session[:]):], r.sequence)
	next := r.begin(c)
	r.mu.Unlock()
	run(next)
}

// Methods that need r.mu return what is to be done once it is released, or nil.
func run(next func()) {
	if next != nil {
		next()
	}
}

func (r *Router) begin(c *call) func() {
	switch {
	case r.closed:
		return r.fail(c, "this node is stopping")
	case len(r.calls) >= maxCalls:
		return r.fail(c, "this node has too many requests under way")
	}
	c.began = r.network.Uptime()
	r.calls[c.ID] = c
	if !r.sweeping {
		r.sweeping = true
		r.workers.Go(r.sweep)
	}
	return r.attempt(c)
}

func (r *Router) eachCall(f func(*call) func()) {
	var due []func()
	r.mu.Lock()
	for _, c := range r.calls {
		if next := f(c); next != nil {
			due = append(due, next)
		}
	}
	r.mu.Unlock()
	for _, next := range due {
		next()
	}
}

// sweep stands in for a timer in every call, for as long as calls keep coming.
func (r *Router) sweep() {
	ticker := time.NewTicker(sweepEvery * time.Millisecond)
	defer ticker.Stop()
	for seen, busy := uint64(0), true; busy; {
		select {
		case <-ticker.C:
		case <-r.ctx.Done():
			return
		}
		now := r.network.Uptime()
		r.eachCall(func(c *call) func() { return r.check(c, now) })
		r.mu.Lock()
		busy = len(r.calls) > 0 || seen != r.sequence
		seen, r.sweeping = r.sequence, busy
		r.mu.Unlock()
	}
}

// Lost takes the news that a stream to a peer has broken.
func (r *Router) Lost(loss link.Loss) {
	if loss.Lane != &loss.To.Data {
		return
	}
	r.eachCall(func(c *call) func() {
		if c.target != loss.To.ID || c.session != loss.Session {
			return nil
		}
		if loss.Unsent {
			c.open--
		}
		return r.retry(c, unreachable)
	})
}
