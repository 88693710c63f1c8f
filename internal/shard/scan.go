package shard

import (
	"time"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/storage"
	"github.com/chordal/chordal/internal/wire/storepb"
)

const (
	maxScanning = 4    // at once, in one node
	maxScans    = 1024 // waiting or running, in one node
	// scanPatience is how long a scan waits for its turn. Its router has given up by then.
	scanPatience = 4 * time.Second
)

// scan serves a read that may be long, from the disk and outside the lock.
func (r *replica) scan(rd *read, now int64) {
	h := r.host
	defer h.scans.Add(-1)
	select {
	case h.scanning <- struct{}{}:
		defer func() { <-h.scanning }()
	case <-time.After(scanPatience):
		rd.done(Reply{Status: Busy, Leader: h.self})
		return
	case <-h.ctx.Done():
		rd.done(Reply{Status: NotLeader})
		return
	}
	view, state, release := r.freeze()
	if state == nil {
		rd.done(Reply{Status: NotLeader})
		return
	}
	defer release()
	reply := execute(&frozen{view: view, logTime: state.Time, now: max(now, state.Time)}, rd.Ops)
	if reply.Leader = h.self; h.DB.Err() == nil {
		rd.done(reply)
	}
}

// freeze returns the replica's data and state at one index, no earlier than the
// one applied now. The state is nil if the replica is closed.
func (r *replica) freeze() (view storage.View, state *storepb.ReplicaState, release func()) {
	r.whileStored(func(stored *storepb.ReplicaState) {
		state = stored
		view, release = r.host.DB.Freeze(r.machine.generation)
	})
	return view, state, release
}

// frozen is a kv.State for scans. A storage error fails the database.
type frozen struct {
	kv.State // nil: reads do not write
	view     storage.View
	logTime  int64
	now      int64
}

func (f *frozen) Now() int64 { return f.now }

func (f *frozen) Get(key []byte) (kv.Record, bool) {
	record, ok, _ := f.view.Get(key, f.logTime)
	return record, ok
}

func (f *frozen) Scan(from chord.ID, visit func(chord.ID, []byte, kv.Record) bool) {
	_ = f.view.Scan(from, f.logTime, visit)
}
