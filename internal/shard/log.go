package shard

import (
	"fmt"
	"slices"
	"sort"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/chordal/chordal/internal/storage"
	"github.com/chordal/chordal/internal/wire/storepb"
)

// entryOverhead is roughly what an entry costs beyond its data.
const entryOverhead = 32

// raftLog is a replica's log as Raft reads it, guarded by the replica's lock.
// It knows every entry's term and size. It holds an entry's data from when it is
// handed to the disk until it is applied, and reads older ones back.
type raftLog struct {
	replica   *replica
	truncated uint64
	slots     []logSlot // slots[0] is the truncated entry itself
	evicted   uint64    // entries up to here are on the disk only
}

type logSlot struct {
	term  uint64
	end   int64 // the running total of sizes
	entry *raftpb.Entry
}

func loadLog(r *replica, state *storepb.ReplicaState) (*raftLog, error) {
	l := &raftLog{replica: r, truncated: state.Truncated, slots: []logSlot{{term: state.TruncatedTerm}}}
	err := r.host.DB.Entries(r.name, l.truncated+1, none, func(_, term uint64, _ raftpb.EntryType, data []byte) {
		l.push(term, data, nil)
	})
	l.evicted = l.last()
	return l, err
}

func (l *raftLog) push(term uint64, data []byte, e *raftpb.Entry) {
	l.slots = append(l.slots, logSlot{term, l.at(l.last()).end + int64(len(data)) + entryOverhead, e})
}

func (l *raftLog) last() uint64 { return l.truncated + uint64(len(l.slots)) - 1 }

func (l *raftLog) at(index uint64) *logSlot { return &l.slots[index-l.truncated] }

// append adds entries in place of any at or after the first of them, and
// reports whether there were such.
func (l *raftLog) append(entries []*raftpb.Entry) (overwrites bool) {
	if len(entries) == 0 {
		return false
	}
	first := entries[0].GetIndex()
	overwrites = first <= l.last()
	l.slots = slices.Delete(l.slots, int(first-l.truncated), len(l.slots))
	l.evicted = min(l.evicted, first-1)
	for _, e := range entries {
		l.push(e.GetTerm(), e.GetData(), e)
	}
	return overwrites
}

// evict drops the data of the entries up to index, which are on the disk.
func (l *raftLog) evict(index uint64) {
	for ; l.evicted < index; l.evicted++ {
		l.at(l.evicted + 1).entry = nil
	}
}

// truncate forgets the entries up to index, which have been evicted.
func (l *raftLog) truncate(index uint64) {
	l.slots = slices.Clone(l.slots[index-l.truncated:])
	l.truncated = index
}

// bytes returns the size of the entries in (from, to].
func (l *raftLog) bytes(from, to uint64) int64 { return l.at(to).end - l.at(from).end }

// keeping returns the lowest index after which the log has at most limit bytes.
func (l *raftLog) keeping(limit int64) uint64 {
	end := l.at(l.last()).end
	return l.truncated + uint64(sort.Search(len(l.slots), func(i int) bool { return end-l.slots[i].end <= limit }))
}

func (l *raftLog) InitialState() (*raftpb.HardState, *raftpb.ConfState, error) {
	h := l.replica.hard
	return &raftpb.HardState{Term: &h.Term, Vote: &h.Vote, Commit: &h.Commit}, confState(l.replica.machine.group), nil
}

func (l *raftLog) FirstIndex() (uint64, error) { return l.truncated + 1, nil }

func (l *raftLog) LastIndex() (uint64, error) { return l.last(), nil }

func (l *raftLog) Term(index uint64) (uint64, error) {
	switch {
	case index < l.truncated:
		return 0, raft.ErrCompacted
	case index > l.last():
		return 0, raft.ErrUnavailable
	}
	return l.at(index).term, nil
}

func (l *raftLog) Entries(lo, hi, maxSize uint64) ([]*raftpb.Entry, error) {
	switch {
	case lo <= l.truncated:
		return nil, raft.ErrCompacted
	case hi > l.last()+1:
		return nil, raft.ErrUnavailable
	}
	end := lo + 1
	for end < hi && uint64(l.bytes(lo-1, end)) <= maxSize {
		end++
	}
	entries := make([]*raftpb.Entry, 0, end-lo)
	if onDisk := min(end, l.evicted+1); lo < onDisk {
		err := l.replica.host.DB.Entries(l.replica.name, lo, onDisk, func(index, term uint64, kind raftpb.EntryType, data []byte) {
			entries = append(entries, newEntry(index, term, kind, data))
		})
		if err != nil {
			return nil, err
		} else if uint64(len(entries)) != onDisk-lo {
			return nil, fmt.Errorf("%w: log entries from %d are missing", storage.ErrDamaged, lo)
		}
	}
	for i := lo + uint64(len(entries)); i < end; i++ {
		entries = append(entries, l.at(i).entry)
	}
	return entries, nil
}

// Snapshot returns only a name. It makes Raft ask for a snapshot to be sent; the
// data goes beside Raft, and is at least this recent.
func (l *raftLog) Snapshot() (*raftpb.Snapshot, error) {
	m := l.replica.machine
	return &raftpb.Snapshot{Metadata: &raftpb.SnapshotMetadata{
		Index: new(m.applied), Term: new(m.appliedTerm), ConfState: confState(m.group),
	}}, nil
}

// newEntry makes an entry and the numbers that it points to in one allocation.
func newEntry(index, term uint64, kind raftpb.EntryType, data []byte) *raftpb.Entry {
	e := &struct {
		raftpb.Entry
		index, term uint64
		kind        raftpb.EntryType
	}{index: index, term: term, kind: kind}
	e.Index, e.Term, e.Type, e.Data = &e.index, &e.term, &e.kind, data
	return &e.Entry
}
