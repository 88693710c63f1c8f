package storage

import (
	"bytes"
	"math"

	"github.com/cockroachdb/pebble/v2"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/kv"
)

// Never is later than every expiry time.
const Never = math.MaxInt64

// View reads one generation of a shard's data. Expired records are still there.
type View struct {
	db   *DB
	from pebble.Reader
	g    Generation
}

// Latest returns a view that follows every commit.
func (db *DB) Latest(g Generation) View { return View{db, db.pebble, g} }

// Freeze returns a view that later commits do not change, until it is released.
func (db *DB) Freeze(g Generation) (view View, release func()) {
	snapshot := db.pebble.NewSnapshot()
	return View{db, snapshot, g}, func() { _ = snapshot.Close() }
}

// Get returns the record under a key. Its value is the caller's to keep.
func (v View) Get(key []byte) (r kv.Record, ok bool, err error) {
	value, err := v.db.get(v.from, v.g.recordKey(make([]byte, 0, generationPrefix+9+len(key)), key))
	if value == nil {
		return r, false, err
	}
	if r, err = parseRecord(value); err != nil {
		return r, false, v.db.Fail(err)
	}
	return r, true, nil
}

// Scan visits the records at or after a position, until visit returns false.
func (v View) Scan(from chord.ID, visit func(position chord.ID, key []byte, r kv.Record) bool) error {
	return v.each(kindRecord, uint64(from), func(position uint64, key, value []byte) error {
		r, err := parseRecord(value)
		if err == nil && !visit(chord.ID(position), key, r) {
			return errStop
		}
		return err
	})
}

func (v View) each(kind byte, from uint64, visit func(number uint64, rest, value []byte) error) error {
	_, upper := v.g.bounds(kind, kind)
	return v.db.walk(v.from, v.g.key(nil, kind, from, nil), upper, func(key, value []byte) error {
		_, number, rest, err := splitKey(key[generationPrefix:])
		if err != nil {
			return err
		}
		return visit(number, rest, value)
	})
}

// Expiry is an entry of the index that finds records by the time they expire.
type Expiry struct {
	At  int64
	Key []byte
}

// Due returns up to limit entries of the expiry index from from to now, and the
// time of the entry after them, or Never.
func (v View) Due(from, now int64, limit int) (due []Expiry, next int64, err error) {
	next = Never
	err = v.each(kindExpiry, uint64(from), func(at uint64, key, _ []byte) error {
		if int64(at) > now || len(due) == limit {
			next = int64(at)
			return errStop
		}
		due = append(due, Expiry{int64(at), bytes.Clone(key)})
		return nil
	})
	return due, next, err
}

// SetRecord stores a record, and enters it in the expiry index if it expires.
func (b *Batch) SetRecord(g Generation, key []byte, r kv.Record) {
	stored := g.recordKey(b.scratch[:0], key)
	b.scratch = appendRecordHeader(stored, r)
	b.set(b.scratch[:len(stored)], b.scratch[len(stored):], r.Value)
	if r.ExpiresAt != 0 {
		b.set(g.key(b.scratch[:0], kindExpiry, uint64(r.ExpiresAt), key), nil, nil)
	}
}

// DeleteRecord deletes a record, and not its entry in the expiry index.
func (b *Batch) DeleteRecord(g Generation, key []byte) { b.delete(g.recordKey(b.scratch[:0], key)) }

// DeleteExpiry deletes an entry of the expiry index.
func (b *Batch) DeleteExpiry(g Generation, e Expiry) {
	b.delete(g.key(b.scratch[:0], kindExpiry, uint64(e.At), e.Key))
}

// DeleteRecords deletes every record, and the expiry index.
func (b *Batch) DeleteRecords(g Generation) {
	b.deleteRange(g.bounds(kindRecord, kindRecord))
	b.deleteRange(g.bounds(kindExpiry, kindExpiry))
}
