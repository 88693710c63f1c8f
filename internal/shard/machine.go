package shard

import (
	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/storage"
	"github.com/chordal/chordal/internal/wire/storepb"
)

// machine is the state that a shard's log builds, guarded by the replica's lock.
//
// Applying changes memory only. A flush later stores all that has changed in
// one batch, with the applied index; after a crash the log supplies the rest.
type machine struct {
	generation storage.Generation
	disk       storage.View

	group       *storepb.Descriptor
	applied     uint64
	appliedTerm uint64
	time        int64
	version     uint64
	replies     replies

	flushed uint64 // the applied index on the disk
	// A flush takes dirty as it is, and reads it outside the lock. Until it ends, that is flushing.
	dirty, flushing map[string]write
	cleared         uint64 // the index of the last Clear: until it is flushed, the disk's keys are void
	bytes           int64  // unflushed
	// The earliest expiry times on the disk and in dirty. Either may be too early.
	diskExpiry, dirtyExpiry int64
	pieced                  bool // some value may be stored in pieces
}

// write is a key's newest record, or its deletion, not yet flushed.
type write struct {
	kv.Record
	deleted bool
}

func loadMachine(db *storage.DB, name storage.Shard, s *storepb.ReplicaState) (*machine, error) {
	g := storage.Generation{Shard: name, Number: s.Generation}
	m := &machine{
		generation: g, disk: db.Latest(g),
		group: s.Group, applied: s.Applied, appliedTerm: s.AppliedTerm, time: s.Time, version: s.Version,
		flushed: s.Applied, dirty: map[string]write{}, dirtyExpiry: storage.Never,
	}
	var err error
	if _, m.diskExpiry, err = m.disk.Due(0, 0, 0); err != nil {
		return nil, err
	}
	if m.pieced, err = m.disk.HasPieces(); err != nil {
		return nil, err
	}
	return m, m.replies.load(m.disk)
}

func (m *machine) nextExpiry() int64 { return min(m.diskExpiry, m.dirtyExpiry) }

// advance begins the entry at an index.
func (m *machine) advance(index, term uint64, stamp int64) {
	m.applied, m.appliedTerm, m.time = index, term, max(m.time, stamp)
}

// execute applies a write at most once. A request that is past its deadline is
// refused before its id is looked up, so it makes no difference when a replica
// gets round to forgetting the id.
func (m *machine) execute(c *command) (Reply, error) {
	if m.time > c.deadline {
		return Reply{Status: Untimely}, nil
	}
	if results, ok, err := m.replies.find(m.disk, c.id); ok || err != nil {
		return Reply{Results: results}, err
	}
	ops, err := kv.ParseOps(c.ops)
	if err != nil {
		return Reply{}, err
	}
	results := kv.Execute(m, ops)
	m.bytes += m.replies.add(c.id, c.deadline, results)
	return Reply{Results: results}, nil
}

func (m *machine) Now() int64 { return m.time }

func (m *machine) Get(key []byte) (kv.Record, bool) {
	w, ok := m.dirty[string(key)]
	if !ok {
		w, ok = m.flushing[string(key)]
	}
	if !ok && m.cleared <= m.flushed {
		w.Record, ok, _ = m.disk.Get(key, m.time) // an error has failed the database
	}
	if !ok || w.deleted || storage.Expired(w.Record, m.time) {
		return kv.Record{}, false
	}
	return w.Record, true
}

// Put takes versions from shard time, in microseconds, so that they go on rising
// even in a shard that a recovery has emptied or set back.
func (m *machine) Put(key, value []byte, expiresAt int64) uint64 {
	m.version = max(m.version+1, uint64(m.time)*1000)
	m.set(key, write{Record: kv.Record{Value: value, Version: m.version, ExpiresAt: expiresAt}})
	m.pieced = m.pieced || len(value) > storage.PieceBytes
	if expiresAt != 0 {
		m.dirtyExpiry = min(m.dirtyExpiry, expiresAt)
	}
	return m.version
}

func (m *machine) Delete(key []byte) { m.set(key, write{deleted: true}) }

func (m *machine) set(key []byte, w write) {
	m.dirty[string(key)] = w
	m.bytes += int64(len(key) + len(w.Value) + entryOverhead)
}

func (m *machine) Clear() {
	clear(m.dirty)
	m.flushing, m.cleared = nil, m.applied
}

// Scan is never called: scans are reads, and run on a frozen view.
func (m *machine) Scan(chord.ID, func(chord.ID, []byte, kv.Record) bool) {
	panic("a scan in the log")
}
