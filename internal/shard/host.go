// Package shard runs a node's replicas: one Raft group member for each shard
// that lives here, all sharing one disk and one stream to each peer.
//
// A replica is a monitor. Whoever brings it work (a message, a request, a tick,
// a finished write) takes its lock and does all that follows, except that
// nothing writes to the disk or runs a caller's callback under that lock, and
// that ticks and heartbeats do not wait for it: see inbox.go.
//
// A group alone decides who its members are. This package offers the steps of a
// move; package placement chooses them.
package shard

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/link"
	"github.com/chordal/chordal/internal/metrics"
	"github.com/chordal/chordal/internal/storage"
	"github.com/chordal/chordal/internal/wire/storepb"
)

const (
	tickMillis = 150
	// A follower waits one to two times this long for a silent leader. A leader
	// whose process has died is replaced sooner: see orphan.
	electionTicks = 7
)

// Config is what a Host needs.
type Config struct {
	DB      *storage.DB
	Network *link.Network
	Layout  keyspace.Layout
	Logger  *slog.Logger
	Metrics *metrics.Metrics
}

// Host is all of a node's replicas.
type Host struct {
	Config
	self  uint64
	slots []slot
	disk  *disk

	ctx     context.Context
	cancel  context.CancelFunc
	mu      sync.RWMutex // orders spawn before Close
	workers sync.WaitGroup

	changed   chan struct{}
	flushSoon chan struct{}
	receiving chan struct{} // a token for each snapshot being received
	scanning  chan struct{} // a token for each scan
	sending   sync.Map      // node id to a channel with the one token for snapshots to it

	unflushed atomic.Int64 // bytes
	leads     atomic.Int32
	scans     atomic.Int32 // waiting or running
	stalled   atomic.Bool
	stopping  atomic.Bool
}

// slot is the place for a shard's replica. A node has at most one.
type slot struct {
	replica   atomic.Pointer[replica]
	tombstone atomic.Uint64
	// lifecycle is held to create, replace or delete the replica.
	lifecycle sync.Mutex
}

// Found adds to a batch a founder's first replica of a shard. Every founder
// starts as if a leader had committed one entry, the descriptor itself.
func Found(b *storage.Batch, layout keyspace.Layout, group *storepb.Descriptor, node uint64) {
	state := &storepb.ReplicaState{Replica: group.On(node).Replica, Generation: 1, Group: group, Applied: group.Index, AppliedTerm: 1}
	reset(b, storage.ShardOf(layout, int(group.Shard)), state, storage.HardState{})
}

// Open loads the replicas that are on the disk. They are still until Start.
func Open(cfg Config) (*Host, error) {
	h := &Host{
		Config:    cfg,
		self:      cfg.Network.Self.Id,
		slots:     make([]slot, cfg.Layout.Shards()),
		changed:   make(chan struct{}, 1),
		flushSoon: make(chan struct{}, 1),
		receiving: make(chan struct{}, maxReceiving),
		scanning:  make(chan struct{}, maxScanning),
	}
	h.disk = newDisk(h)
	for shard := range h.slots {
		name := storage.ShardOf(h.Layout, shard)
		if err := h.DB.Unstage(name); err != nil {
			return nil, err
		}
		tombstone, err := h.DB.Tombstone(name)
		if err != nil {
			return nil, err
		}
		h.slots[shard].tombstone.Store(tombstone)
		if err := h.load(shard); err != nil {
			return nil, err
		}
	}
	h.ctx, h.cancel = context.WithCancel(context.Background())
	return h, nil
}

// Start sets the replicas going.
func (h *Host) Start() {
	h.spawn(h.disk.run)
	h.spawn(h.runFlusher)
	h.spawn(h.runTicker)
}

// Close stops the replicas. What has been acknowledged is in their logs already.
func (h *Host) Close() {
	h.mu.Lock()
	h.cancel()
	h.mu.Unlock()
	h.workers.Wait()
	for r := range h.replicas {
		r.close()
	}
}

// spawn runs f on a goroutine that Close waits for, unless the host is closing.
func (h *Host) spawn(f func()) bool {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if h.ctx.Err() != nil {
		return false
	}
	h.workers.Go(f)
	return true
}

func (h *Host) replicas(yield func(*replica) bool) {
	for i := range h.slots {
		if r := h.slots[i].replica.Load(); r != nil && !yield(r) {
			return
		}
	}
}

func (h *Host) runTicker() {
	ticker := time.NewTicker(tickMillis * time.Millisecond)
	defer ticker.Stop()
	for odd := false; ; odd = !odd {
		h.tick(odd)
		select {
		case <-ticker.C:
		case <-h.ctx.Done():
			return
		}
	}
}

func (h *Host) tick(odd bool) {
	if h.watchDisk(); h.stalled.Load() {
		return
	}
	h.Network.Together(func() {
		for r := range h.replicas {
			r.offer(event{odd: odd})
		}
	})
}

// watchDisk steps aside while the disk is stalled. A node that neither ticks
// nor answers looks dead to its groups, which go on without it.
func (h *Host) watchDisk() {
	stalled := h.disk.stalled(h.Network.Uptime())
	for r := range h.replicas {
		stalled = r.inbox.stuck() || stalled // a read that hangs does so under a replica's lock
	}
	if stalled == h.stalled.Swap(stalled) {
		return
	}
	if !stalled {
		h.Logger.Info("the disk has answered; serving again")
		return
	}
	h.Logger.Warn("the disk is stalled; stepping aside until it answers")
	for r := range h.replicas {
		h.spawn(func() {
			r.do(func() {
				r.handOver()
				r.dropRequests()
			})
		})
	}
}

// HandOver gives away this node's leaderships, and returns when it has none
// left that anyone could take, or when ctx ends.
func (h *Host) HandOver(ctx context.Context) {
	h.stopping.Store(true)
	for ctx.Err() == nil && !h.stalled.Load() {
		waiting := false
		for r := range h.replicas {
			r.do(func() { waiting = r.handOver() || waiting })
		}
		if !waiting {
			return
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// Resting reports whether the node should be given nothing new.
func (h *Host) Resting() bool { return h.stalled.Load() || h.stopping.Load() }

// Stalled reports whether the disk has stopped answering.
func (h *Host) Stalled() bool { return h.stalled.Load() }

// Leads returns the number of shards that this node leads.
func (h *Host) Leads() int { return int(h.leads.Load()) }

// Changed has a value after a replica, a descriptor or a leadership has changed.
func (h *Host) Changed() <-chan struct{} { return h.changed }

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// damaged stops the node: a replica that went on would differ from its peers.
func (h *Host) damaged(shard int, cause error) error {
	return h.DB.Fail(fmt.Errorf("shard %d: %w", shard, cause))
}
