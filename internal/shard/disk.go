package shard

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/raft/v3/raftpb"

	"github.com/chordal/chordal/internal/storage"
	"github.com/chordal/chordal/internal/wire/storepb"
)

const (
	// With this much queued for the disk, a node takes no more writes or appends.
	backlogBytes = 32 << 20
	// With this much applied and not flushed, the log waits for the flush.
	maxUnflushedBytes = 32 << 20
	stalledAfter      = 2500 // milliseconds
)

// Each sync costs a round of wake-ups and frames, however little it carries. So
// after a slow one that served a crowd of jobs, the disk lets more gather. A lone
// client, or a quick disk, never waits for this.
const (
	crowd     = 3
	gatherFor = time.Millisecond
)

// job is one replica's part of a synced write.
type job struct {
	replica    *replica
	entries    []*raftpb.Entry
	overwrites bool              // the log had entries from the first of these on
	hard       storage.HardState // stored unless zero
	responses  []*raftpb.Message
	group      *storepb.Descriptor // the descriptor that hard commits
	barrier    chan struct{}       // closed when the jobs before this one are done
}

func (j *job) promises() bool { return j.hard != storage.HardState{} }

func (j *job) bytes() (n int64) {
	for _, e := range j.entries {
		n += int64(len(e.Data)) + entryOverhead
	}
	return n
}

// disk writes every replica's log. Jobs that arrive during one sync share the next.
type disk struct {
	host      *Host
	wake      chan struct{}
	backlog   atomic.Int64 // bytes
	busySince atomic.Int64 // Uptime, or 0
	busyTicks int          // the ticker's own

	mu    sync.Mutex
	queue []job
}

func newDisk(h *Host) *disk { return &disk{host: h, wake: make(chan struct{}, 1)} }

func (d *disk) enqueue(j job) {
	d.backlog.Add(j.bytes())
	d.mu.Lock()
	d.queue = append(d.queue, j)
	first := len(d.queue) == 1
	d.mu.Unlock()
	if first {
		signal(d.wake)
	}
}

// drain waits for every job queued so far.
func (d *disk) drain() error {
	barrier := make(chan struct{})
	d.enqueue(job{barrier: barrier})
	select {
	case <-barrier:
		return nil
	case <-d.host.ctx.Done():
		return d.host.ctx.Err()
	}
}

// stalled is asked once a tick. It wants a write to be overdue twice running,
// since after a pause of the whole process any write looks overdue once.
//
// A disk that is only overloaded must not pass for a stalled one: the node would
// hand its load to others as busy.
func (d *disk) stalled(now int64) bool {
	if since := d.busySince.Load(); since != 0 && now-since > stalledAfter+d.host.DB.TimeToSync().Milliseconds() {
		d.busyTicks++
	} else {
		d.busyTicks = 0
	}
	return d.busyTicks > 1
}

func (d *disk) run() {
	var jobs []job
	for {
		select {
		case <-d.wake:
		case <-d.host.ctx.Done():
			return
		}
		d.mu.Lock()
		jobs, d.queue = d.queue, jobs[:0]
		d.mu.Unlock()
		start := time.Now()
		if d.write(jobs) != nil {
			return // the node is stopping, and has acknowledged none of them
		}
		took := time.Since(start)
		for i := range jobs {
			if j := &jobs[i]; j.barrier != nil {
				close(j.barrier)
			} else {
				j.replica.do(func() { j.replica.persisted(j) })
			}
		}
		clear(jobs)
		if len(jobs) >= crowd && took >= gatherFor/2 {
			time.Sleep(min(took, gatherFor))
		}
	}
}

func (d *disk) write(jobs []job) error {
	h := d.host
	defer d.busySince.Store(0)
	if h.unflushed.Load() > maxUnflushedBytes {
		h.flushAll(func() { d.busySince.Store(h.Network.Uptime()) })
	}
	d.busySince.Store(h.Network.Uptime())
	start := time.Now()
	var size int64
	for i := range jobs {
		size += jobs[i].bytes()
	}
	b := h.DB.NewBatchFor(size)
	sync := false
	for i := range jobs {
		j := &jobs[i]
		if j.overwrites {
			b.DeleteEntries(j.replica.name, j.entries[0].GetIndex(), none)
		}
		for _, e := range j.entries {
			b.SetEntry(j.replica.name, e)
			sync = true
		}
		if j.promises() {
			b.SetHardState(j.replica.name, j.hard)
			sync = true
		}
	}
	err := b.Commit(sync)
	d.backlog.Add(-size)
	if sync {
		h.Metrics.FsyncSeconds.Observe(time.Since(start).Seconds())
	}
	return err
}

// Throttle returns when the disk has room for more, has stalled, or ctx ends.
func (h *Host) Throttle(ctx context.Context) {
	for h.disk.backlog.Load() > backlogBytes && !h.stalled.Load() && ctx.Err() == nil {
		time.Sleep(5 * time.Millisecond)
	}
}
