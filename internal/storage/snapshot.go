package storage

import (
	"fmt"

	"github.com/chordal/chordal/internal/keyspace"
)

const chunkBytes = 256 << 10

// Export passes everything in the view to send, in chunks that Import reads.
// It stops at send's first error, which is no fault of the database.
func (v View) Export(send func(chunk []byte) error) error {
	var chunk []byte
	var sendErr error
	lower, upper := v.g.bounds(kindRecord, kindExpiry)
	err := v.db.walk(v.from, lower, upper, func(key, value []byte) error {
		chunk = appendField(appendField(chunk, key[generationPrefix:]), value)
		if len(chunk) < chunkBytes {
			return nil
		}
		if sendErr = send(chunk); sendErr != nil {
			return errStop
		}
		chunk = make([]byte, 0, chunkBytes+chunkBytes/8)
		return nil
	})
	switch {
	case err != nil:
		return err
	case sendErr != nil:
		return sendErr
	}
	return send(chunk)
}

// Stage notes that a generation is being filled, so that Unstage can clear it
// away after a failure or a crash.
func (b *Batch) Stage(g Generation) { b.setNumber(g.Shard.key(tagStaging), uint64(g.Number)) }

// Import adds a chunk from a peer to a staged generation. It refuses a chunk
// that is malformed or holds another shard's keys.
func (b *Batch) Import(layout keyspace.Layout, shard int, g Generation, chunk []byte) error {
	for len(chunk) > 0 {
		suffix, rest, _ := cut(chunk)
		value, rest, ok := cut(rest)
		if !ok {
			return fmt.Errorf("%w: snapshot chunk", ErrDamaged)
		}
		if err := checkPair(layout, shard, suffix, value); err != nil {
			return err
		}
		b.scratch = append(g.prefix(b.scratch[:0]), suffix...)
		b.set(b.scratch, nil, value)
		chunk = rest
	}
	return nil
}

// Install keeps a staged generation, and deletes those before it.
func (b *Batch) Install(g Generation) {
	b.deleteRange(g.Shard.key(tagData), g.prefix(nil))
	b.delete(g.Shard.key(tagStaging))
}

// Unstage deletes the shard's staged generation, if it has one.
func (db *DB) Unstage(s Shard) error {
	number, err := db.number(s.key(tagStaging))
	if number == 0 {
		return err
	}
	b := db.NewBatch()
	b.deleteRange(Generation{s, uint32(number)}.prefix(nil), s.end(tagData))
	b.delete(s.key(tagStaging))
	return b.Commit(false)
}
