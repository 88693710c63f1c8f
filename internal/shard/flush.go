package shard

import (
	"github.com/chordal/chordal/internal/storage"
	"github.com/chordal/chordal/internal/wire/storepb"
)

const (
	flushBytes    = 4 << 20   // applied across all replicas, before a flush that no tick asked for
	truncateBytes = 256 << 10 // the least that is worth a range deletion
	reclaimKeys   = 4096      // expired keys deleted in one batch
	// maxLogBytes bounds a log that no leader is truncating.
	maxLogBytes = 2 * activeLogBytes
)

func (h *Host) runFlusher() {
	for {
		select {
		case <-h.flushSoon:
			h.flushAll(func() {})
		case <-h.ctx.Done():
			return
		}
	}
}

func (h *Host) flushAll(progress func()) {
	for r := range h.replicas {
		needed := false
		if r.do(func() { needed = r.needsFlush() }); needed {
			progress()
			r.whileStored(r.reclaim)
		}
	}
}

// whileStored flushes the replica, and runs f while the disk stays at that state.
func (r *replica) whileStored(f func(*storepb.ReplicaState)) {
	r.stored.Lock()
	defer r.stored.Unlock()
	var fl *flush
	if !r.do(func() { fl = r.beginFlush() }) {
		return
	}
	if fl.needed {
		// No sync: the entries are synced already, and any are deleted in this same batch.
		b := r.host.DB.NewBatchFor(fl.bytes)
		if fl.addTo(b); b.Commit(false) != nil || !r.do(func() { r.endFlush(fl) }) {
			return
		}
	}
	f(fl.state)
}

// flush is all that one batch stores, taken from the machine at one index.
type flush struct {
	needed     bool
	state      *storepb.ReplicaState
	generation storage.Generation
	truncated  uint64 // before this flush
	clear      bool
	linked     bool // records on the disk may have pieces, or entries in the expiry index
	writes     map[string]write
	page       *page
	stale      []storage.Page
	bytes      int64
}

func (r *replica) needsFlush() bool {
	m := r.machine
	return m.applied > m.flushed || m.diskExpiry <= m.time || r.truncation() > r.log.truncated
}

// truncation returns the index up to which the log is to be deleted.
func (r *replica) truncation() uint64 {
	to := min(max(r.floor, r.log.keeping(maxLogBytes)), r.machine.applied)
	if to <= r.log.truncated || r.log.bytes(r.log.truncated, to) < truncateBytes {
		return r.log.truncated
	}
	return to
}

func (r *replica) beginFlush() *flush {
	m := r.machine
	f := &flush{generation: m.generation, truncated: r.log.truncated}
	r.log.evict(m.applied)
	if to := r.truncation(); to > f.truncated {
		r.log.truncate(to)
	}
	f.needed = m.applied > m.flushed || r.log.truncated > f.truncated
	f.state = &storepb.ReplicaState{
		Replica: r.id, Generation: m.generation.Number, Group: m.group,
		Applied: m.applied, AppliedTerm: m.appliedTerm, Time: m.time, Version: m.version,
		Truncated: r.log.truncated, TruncatedTerm: r.log.at(r.log.truncated).term,
	}
	if f.needed {
		f.clear, f.writes, f.bytes = m.cleared > m.flushed, m.dirty, m.bytes
		m.dirty, m.flushing = make(map[string]write, min(len(m.dirty), 64)), m.dirty
		f.linked = (m.pieced || m.diskExpiry != storage.Never) && !f.clear
		f.page, f.stale = m.replies.turn(m.applied, m.time)
		m.diskExpiry, m.dirtyExpiry = m.nextExpiry(), storage.Never
	}
	return f
}

func (f *flush) addTo(b *storage.Batch) {
	g := f.generation
	if f.clear {
		b.DeleteRecords(g)
	}
	for k, w := range f.writes {
		key := []byte(k)
		// Otherwise a write is blind, which is what keeps a large shard fast.
		if f.linked {
			b.Unlink(g, key)
		}
		if w.deleted {
			b.DeleteRecord(g, key)
		} else {
			b.SetRecord(g, key, w.Record)
		}
	}
	for _, name := range f.stale {
		b.DeletePage(g, name)
	}
	if f.page != nil {
		b.SetPage(g, f.page.name, f.page.contents)
	}
	if f.state.Truncated > f.truncated {
		b.DeleteEntries(g.Shard, f.truncated+1, f.state.Truncated+1)
	}
	b.SetState(g.Shard, f.state)
}

func (r *replica) endFlush(f *flush) {
	m := r.machine
	m.flushed, m.flushing = f.state.Applied, nil
	if f.page != nil {
		f.page.contents = nil
	}
	m.bytes -= f.bytes
	r.host.unflushed.Add(-f.bytes)
}

// reclaim deletes keys that had expired by the stored state's time. Nobody can
// see them again, so each replica does it alone, with no entry in the log.
func (r *replica) reclaim(state *storepb.ReplicaState) {
	m := r.machine
	from := m.diskExpiry // changes only under r.stored
	if from > state.Time {
		return
	}
	due, next, err := m.disk.Due(from, state.Time, reclaimKeys)
	if err != nil {
		return
	}
	var pieced bool
	if !r.do(func() { pieced = m.pieced }) {
		return
	}
	b := r.host.DB.NewBatch()
	for _, e := range due {
		if pieced {
			b.Unlink(m.generation, e.Key)
		}
		b.DeleteRecord(m.generation, e.Key) // a flush removes the entry of a record that it replaces
		b.DeleteExpiry(m.generation, e)
	}
	if b.Commit(false) == nil {
		r.do(func() { m.diskExpiry = next })
	}
	if next <= state.Time {
		signal(r.host.flushSoon)
	}
}
