package storage

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/chordal/chordal/internal/wire/storepb"
)

// HardState is what Raft must not forget, beside its log.
type HardState struct{ Term, Vote, Commit uint64 }

// SetHardState stores a replica's hard state.
func (b *Batch) SetHardState(s Shard, h HardState) {
	value := binary.BigEndian.AppendUint64(nil, h.Term)
	value = binary.BigEndian.AppendUint64(value, h.Vote)
	b.set(s.key(tagHardState), binary.BigEndian.AppendUint64(value, h.Commit), nil)
}

// HardState returns the hard state of a replica that exists.
func (db *DB) HardState(s Shard) (HardState, error) {
	v, err := db.get(db.pebble, s.key(tagHardState))
	if err != nil {
		return HardState{}, err
	} else if len(v) != 24 {
		return HardState{}, db.Fail(fmt.Errorf("%w: hard state", ErrDamaged))
	}
	return HardState{binary.BigEndian.Uint64(v), binary.BigEndian.Uint64(v[8:]), binary.BigEndian.Uint64(v[16:])}, nil
}

// SetState stores a replica's state. The data that it describes goes in the same batch.
func (b *Batch) SetState(s Shard, state *storepb.ReplicaState) {
	value, err := proto.Marshal(state)
	if err != nil {
		_ = b.db.Fail(err) // Commit reports it
	}
	b.set(s.key(tagState), value, nil)
}

// State returns the state of the node's replica of a shard, or nil if it has none.
func (db *DB) State(s Shard) (*storepb.ReplicaState, error) {
	value, err := db.get(db.pebble, s.key(tagState))
	if value == nil {
		return nil, err
	}
	state := new(storepb.ReplicaState)
	if err := proto.Unmarshal(value, state); err != nil {
		return nil, db.Fail(fmt.Errorf("%w: replica state: %w", ErrDamaged, err))
	}
	return state, nil
}

// SetEntry stores a log entry.
func (b *Batch) SetEntry(s Shard, e *raftpb.Entry) {
	key := binary.BigEndian.AppendUint64(append(b.scratch[:0], tagLog, s[0], s[1], s[2]), e.GetIndex())
	b.scratch = append(binary.AppendUvarint(key, e.GetTerm()), byte(e.GetType()))
	b.set(b.scratch[:len(key)], b.scratch[len(key):], piece(e.Data, 0))
	for number := 1; number*PieceBytes < len(e.Data); number++ {
		b.set(binary.BigEndian.AppendUint16(s.logKey(e.GetIndex()), uint16(number)), nil, piece(e.Data, number))
	}
}

// DeleteEntries deletes the log entries in [from, to).
func (b *Batch) DeleteEntries(s Shard, from, to uint64) { b.deleteRange(s.logKey(from), s.logKey(to)) }

// DeleteLog deletes every log entry.
func (b *Batch) DeleteLog(s Shard) { b.deleteRange(s.key(tagLog), s.end(tagLog)) }

// Entries visits the log entries in [from, to), which must have no gap.
func (db *DB) Entries(s Shard, from, to uint64, visit func(index, term uint64, kind raftpb.EntryType, data []byte)) error {
	index, pieces := from-1, [][]byte(nil)
	var term uint64
	var kind raftpb.EntryType
	finish := func() {
		if len(pieces) > 0 {
			visit(index, term, kind, slices.Concat(pieces...))
		}
	}
	err := db.walk(db.pebble, s.logKey(from), s.logKey(to), func(key, value []byte) error {
		if len(key) == 14 && len(pieces) > 0 && binary.BigEndian.Uint64(key[4:]) == index && int(binary.BigEndian.Uint16(key[12:])) == len(pieces) {
			pieces = append(pieces, bytes.Clone(value))
			return nil
		}
		finish()
		index++
		var width int
		if term, width = binary.Uvarint(value); len(key) != 12 || binary.BigEndian.Uint64(key[4:]) != index || width <= 0 || width == len(value) {
			return fmt.Errorf("%w: log entry %d", ErrDamaged, index)
		}
		kind, pieces = raftpb.EntryType(value[width]), append(pieces[:0], bytes.Clone(value[width+1:]))
		return nil
	})
	if err == nil {
		finish()
	}
	return err
}

// Bury deletes all that the node has of a shard, and leaves a tombstone for the
// replica and every earlier one.
func (b *Batch) Bury(s Shard, replica uint64) {
	b.deleteRange(s.key(tagData), s.end(tagData))
	b.DeleteLog(s)
	b.delete(s.key(tagHardState))
	b.delete(s.key(tagState))
	b.setNumber(s.key(tagTombstone), replica)
}

// Tombstone returns the highest replica id of a shard that the node has deleted, or 0.
func (db *DB) Tombstone(s Shard) (uint64, error) { return db.number(s.key(tagTombstone)) }

func (db *DB) number(key []byte) (uint64, error) {
	value, err := db.get(db.pebble, key)
	if value == nil {
		return 0, err
	} else if len(value) != 8 {
		return 0, db.Fail(fmt.Errorf("%w: key %q", ErrDamaged, key))
	}
	return binary.BigEndian.Uint64(value), nil
}
