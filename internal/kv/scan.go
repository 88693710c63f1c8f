package kv

import (
	"bytes"

	"github.com/chordal/chordal/chord"
)

// A page ends after this many keys, or this much work: bytes read and glob steps.
const (
	pageKeys = 16 << 10
	pageWork = 8 << 20
)

// scan runs Scan and Count. A cursor cannot point between two keys that share
// it, so a page holds all such keys or none of them.
func (x *execution) scan(op *Op) Result {
	var (
		r          Result
		size, work int
		limit      = int64(pageKeys)
		room       = x.room(op)
		// The page as it stood before the keys at the current cursor.
		before     = Result{Cursor: op.Offset}
		sizeBefore int
	)
	if op.Code == Scan && op.N > 0 {
		limit = min(limit, op.N)
	}
	x.state.Scan(cursorStart(op.Offset), func(position chord.ID, key []byte, record Record) bool {
		if cursor := cursorAt(position); cursor != before.Cursor {
			if size > room {
				return false
			}
			if r.N >= limit || work >= pageWork || size >= enough {
				r.Cursor = cursor
				return false
			}
			before, sizeBefore = r, size
			before.Cursor = cursor
		}
		r.N++
		work += len(key) + len(record.Value)
		if op.Code == Count {
			return true
		}
		if len(op.Value) > 0 {
			matched, steps := match(op.Value, key)
			if work += steps; !matched {
				return true
			}
		}
		if op.Flags&Return == 0 {
			record.Value = nil
		}
		if size += entryOverhead + len(key) + len(record.Value); size <= room {
			r.Entries = append(r.Entries, Entry{
				Found: true, Key: bytes.Clone(key), Value: bytes.Clone(record.Value),
				Version: record.Version, ExpiresAt: record.ExpiresAt,
			})
		}
		return size <= MaxResult
	})
	x.read += work
	if size > room {
		if len(before.Entries) == 0 {
			return needs(size)
		}
		r, size = before, sizeBefore
	}
	x.taken += size
	return r
}
