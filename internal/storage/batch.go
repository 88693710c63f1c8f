package storage

import (
	"encoding/binary"

	"github.com/cockroachdb/pebble/v2"
)

// Batch is a set of writes that a crash keeps whole or not at all. Batches
// survive in the order of their commits: syncing one syncs those before it.
type Batch struct {
	db      *DB
	batch   *pebble.Batch
	scratch []byte
}

// NewBatch returns an empty batch, which must be committed.
func (db *DB) NewBatch() *Batch { return &Batch{db: db, batch: db.pebble.NewBatch()} }

// NewBatchFor is NewBatch with room for about so many bytes, to spare large batches their regrowth.
func (db *DB) NewBatchFor(bytes int64) *Batch {
	return &Batch{db: db, batch: db.pebble.NewBatchWithSize(int(bytes + bytes/64 + 1024))}
}

// Commit applies the batch. If the disk fails, Pebble may end the calling
// goroutine instead of returning, so callers release what they hold by defer.
func (b *Batch) Commit(sync bool) (err error) {
	if err := b.db.Err(); err != nil {
		return err
	}
	defer b.db.recover(&err)
	given := b.db.pace.given.Add(int64(b.batch.Len()))
	if err := b.batch.Commit(&pebble.WriteOptions{Sync: sync}); err != nil {
		return b.db.Fail(err)
	}
	if sync {
		b.db.pace.synced.Store(given)
	}
	return b.batch.Close()
}

// SetMeta stores one of the node's own small values.
func (b *Batch) SetMeta(name string, value []byte) { b.set(metaKey(name), nil, value) }

// set stores header followed by body, copying each once.
func (b *Batch) set(key, header, body []byte) {
	op := b.batch.SetDeferred(len(key), len(header)+len(body))
	copy(op.Key, key)
	copy(op.Value[copy(op.Value, header):], body)
	_ = op.Finish() // only an indexed batch can fail here, or below
}

func (b *Batch) setNumber(key []byte, n uint64) {
	b.set(key, binary.BigEndian.AppendUint64(nil, n), nil)
}

func (b *Batch) delete(key []byte) { _ = b.batch.Delete(key, nil) }

func (b *Batch) deleteRange(lower, upper []byte) { _ = b.batch.DeleteRange(lower, upper, nil) }
