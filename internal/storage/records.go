package storage

import (
	"bytes"
	"fmt"
	"math"

	"github.com/cockroachdb/pebble/v2"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/kv"
)

// Never is later than every expiry time.
const Never = math.MaxInt64

// View reads one generation of a shard's data.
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

// Expired reports whether a record is gone at a shard time.
func Expired(r kv.Record, now int64) bool { return r.ExpiresAt != 0 && r.ExpiresAt <= now }

// Get returns the record under a key, unless it has expired. Its value is the caller's to keep.
func (v View) Get(key []byte, now int64) (kv.Record, bool, error) {
	r, ok, err := v.record(key)
	if !ok || Expired(r.Record, now) {
		return kv.Record{}, false, err
	}
	err = v.assemble(&r)
	return r.Record, err == nil, err
}

func (v View) record(key []byte) (r record, ok bool, err error) {
	value, err := v.db.get(v.from, v.g.recordKey(make([]byte, 0, generationPrefix+9+len(key)), key))
	if value == nil {
		return r, false, err
	}
	if r, err = parseRecord(value); err != nil {
		return r, false, v.db.Fail(err)
	}
	return r, true, nil
}

// assemble reads a record's value, if it is in pieces.
func (v View) assemble(r *record) error {
	if r.length == 0 {
		return nil
	}
	r.Value = make([]byte, 0, r.length)
	err := v.db.walk(v.from, v.g.pieceKey(r.Version, 0), v.g.pieceKey(r.Version, r.pieces()), func(_, piece []byte) error {
		r.Value = append(r.Value, piece...)
		return nil
	})
	if err == nil && len(r.Value) != int(r.length) {
		err = v.db.Fail(fmt.Errorf("%w: a value lacks a piece", ErrDamaged))
	}
	return err
}

// Scan visits the records at or after a position that have not expired, until visit returns false.
func (v View) Scan(from chord.ID, now int64, visit func(position chord.ID, key []byte, r kv.Record) bool) error {
	return v.each(kindRecord, uint64(from), func(position uint64, key, value []byte) error {
		r, err := parseRecord(value)
		if err != nil || Expired(r.Record, now) {
			return err
		}
		if err = v.assemble(&r); err == nil && !visit(chord.ID(position), key, r.Record) {
			return errStop
		}
		return err
	})
}

// HasPieces reports whether any value is stored in pieces.
func (v View) HasPieces() (has bool, err error) {
	err = v.each(kindPiece, 0, func(uint64, []byte, []byte) error {
		has = true
		return errStop
	})
	return has, err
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

// Unlink deletes the pieces, and the entry in the expiry index, of the record
// now under a key. It must come before replacing or deleting one that may have either.
func (b *Batch) Unlink(g Generation, key []byte) {
	old, _, _ := b.db.Latest(g).record(key) // Commit reports an error
	if old.ExpiresAt != 0 {
		b.DeleteExpiry(g, Expiry{old.ExpiresAt, key})
	}
	for number := range old.pieces() {
		b.delete(g.pieceKey(old.Version, number))
	}
}

// SetRecord stores a record, and enters it in the expiry index if it expires.
func (b *Batch) SetRecord(g Generation, key []byte, value kv.Record) {
	r := record{Record: value}
	if len(r.Value) > PieceBytes {
		r.length, r.Value = uint32(len(r.Value)), nil
		for number := range r.pieces() {
			b.set(g.pieceKey(r.Version, number), nil, piece(value.Value, number))
		}
	}
	stored := g.recordKey(b.scratch[:0], key)
	b.scratch = r.appendHeader(stored)
	b.set(b.scratch[:len(stored)], b.scratch[len(stored):], r.Value)
	if r.ExpiresAt != 0 {
		b.set(g.key(b.scratch[:0], kindExpiry, uint64(r.ExpiresAt), key), nil, nil)
	}
}

func piece(whole []byte, number int) []byte {
	return whole[number*PieceBytes : min(len(whole), (number+1)*PieceBytes)]
}

// DeleteRecord deletes a record.
func (b *Batch) DeleteRecord(g Generation, key []byte) { b.delete(g.recordKey(b.scratch[:0], key)) }

// DeleteExpiry deletes an entry of the expiry index.
func (b *Batch) DeleteExpiry(g Generation, e Expiry) {
	b.delete(g.key(b.scratch[:0], kindExpiry, uint64(e.At), e.Key))
}

// DeleteRecords deletes every record, and the expiry index.
func (b *Batch) DeleteRecords(g Generation) {
	b.deleteRange(g.bounds(kindRecord, kindPiece))
	b.deleteRange(g.bounds(kindExpiry, kindExpiry))
}
