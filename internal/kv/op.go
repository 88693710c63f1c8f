// Package kv is what the commands mean: operations on one shard's keys, their
// encoding in the log, and helpers that span shards. Operations read no clock.
package kv

import (
	"errors"
	"fmt"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/keyspace"
)

// The limits, in bytes unless they count something else.
const (
	MaxKey     = 16 << 10
	MaxValue   = 16 << 20
	MaxRequest = 64 << 20
	MaxResult  = 64 << 20
	MaxPattern = 1 << 10
	MaxArgs    = 1 << 20 // keys and values in one op
	MaxOps     = 1 << 12 // ops in one request
)

// Code says what an Op does. Codes are stored in the log: never renumber one,
// nor change what it means.
type Code uint8

// The operations. Those on one key also report Found, Version and ExpiresAt.
const (
	Get            Code = 1  // returns Value
	Stat           Code = 2  // returns the value's length as N
	Set            Code = 3  // stores Value; reports Found only under a condition, Return or KeepTTL
	Delete         Code = 4  // removes the key
	Expire         Code = 5  // sets the expiry, or with neither After nor At removes it
	Increment      Code = 6  // adds N, and returns the sum as N
	IncrementFloat Code = 7  // adds the number in Value, and returns the sum as Value
	Append         Code = 8  // appends Value, and returns the length as N
	GetRange       Code = 9  // returns bytes Offset to N as Value; negatives count from the end
	SetRange       Code = 10 // writes Value at Offset, and returns the length as N
	GetBit         Code = 11 // returns bit Offset as N
	SetBit         Code = 12 // sets bit Offset to N, and returns the old bit as N
	GetMany        Code = 13 // returns an Entry for each key in Args
	SetMany        Code = 14 // stores Args as key, value, key, value; heeds IfAbsent for all
	DeleteMany     Code = 15 // removes the keys in Args, and counts them as N
	Exists         Code = 16 // counts as N the keys in Args that exist
	Scan           Code = 17 // examines N keys from cursor Offset; returns those that match the glob in Value
	Count          Code = 18 // counts as N a page of keys from cursor Offset
	Clear          Code = 19 // removes every key of the shard

	lastCode = Clear
)

// Flags qualify an Op. They are stored in the log, like codes.
type Flags uint32

// Set, Delete and Expire heed the conditions, all of which must hold.
const (
	IfAbsent     Flags = 1 << 0
	IfPresent    Flags = 1 << 1
	IfVersion    Flags = 1 << 2  // the key exists with Op.Version
	IfEqual      Flags = 1 << 3  // the key holds Op.Expect
	After        Flags = 1 << 4  // the key expires Op.Time milliseconds from now
	At           Flags = 1 << 5  // the key expires at Op.Time, in Unix milliseconds
	Return       Flags = 1 << 6  // return the old value, even if Unmet; for Scan, the values
	KeepTTL      Flags = 1 << 7  // Set keeps the old expiry
	IfNotEqual   Flags = 1 << 8  // the key is absent, or does not hold Op.Expect
	IfPersistent Flags = 1 << 9  // the key has no expiry
	IfVolatile   Flags = 1 << 10 // the key has one
	IfLater      Flags = 1 << 11 // the new expiry is later than the old, where none is latest
	IfSooner     Flags = 1 << 12

	knownFlags = IfSooner<<1 - 1
	conditions = knownFlags &^ (After | At | Return | KeepTTL)
)

// Op is one atomic operation on keys of one shard.
type Op struct {
	Code    Code
	Flags   Flags
	Key     []byte
	Value   []byte
	Expect  []byte
	Args    [][]byte
	Version uint64
	Time    int64
	Offset  int64
	N       int64

	// Room, unless 0, bounds the bytes that the request may have returned or
	// rewritten by the end of this op. A few bytes of request can ask for
	// megabytes of work; with Room, the sender learns so before it pays.
	Room int64
}

// Size returns the number of bytes that the op carries.
func (op *Op) Size() int {
	n := len(op.Key) + len(op.Value) + len(op.Expect)
	for _, arg := range op.Args {
		n += len(arg)
	}
	return n
}

// Writes reports whether the op can change anything.
func (op *Op) Writes() bool {
	switch op.Code {
	case Get, Stat, GetRange, GetBit, GetMany, Exists, Scan, Count:
		return false
	default:
		return true
	}
}

// TakesRoom reports whether the op can return or rewrite stored bytes.
func (op *Op) TakesRoom() bool {
	switch op.Code {
	case Get, Expire, Append, GetRange, SetRange, SetBit, GetMany, Scan:
		return true
	default:
		return op.Flags&Return != 0
	}
}

func (op *Op) scans() bool { return op.Code == Scan || op.Code == Count }

// stride is the distance between keys in Args, or 0 if the op takes none.
func (op *Op) stride() int {
	switch op.Code {
	case GetMany, DeleteMany, Exists:
		return 1
	case SetMany:
		return 2
	default:
		return 0
	}
}

// Validate returns OK, or why the op would fail whatever is stored.
func (op *Op) Validate() Status {
	stride := op.stride()
	switch {
	case op.Code == 0, op.Code > lastCode, op.Flags&^knownFlags != 0, op.Flags&(After|At) == After|At, op.Room < 0,
		stride == 0 && len(op.Args) > 0, stride == 2 && len(op.Args)%2 != 0,
		op.Code != GetRange && op.Offset < 0, op.Code == SetBit && op.N&^1 != 0:
		return Malformed
	case op.scans() && op.Offset > MaxCursor:
		return BadCursor
	case op.Code == Scan && len(op.Value) > MaxPattern:
		return PatternTooLarge
	case len(op.Key) > MaxKey:
		return KeyTooLarge
	case len(op.Value) > MaxValue, len(op.Expect) > MaxValue:
		return ValueTooLarge
	case len(op.Args) > MaxArgs, op.Size() > MaxRequest:
		return RequestTooLarge
	}
	for i, arg := range op.Args {
		if i%stride == 0 && len(arg) > MaxKey {
			return KeyTooLarge
		}
		if len(arg) > MaxValue {
			return ValueTooLarge
		}
	}
	return OK
}

// ReadOnly reports whether none of ops can change anything.
func ReadOnly(ops []Op) bool {
	for i := range ops {
		if ops[i].Writes() {
			return false
		}
	}
	return true
}

// Scans reports whether executing ops may call State.Scan. Only a read-only request does.
func Scans(ops []Op) bool { return anyScan(ops) && ReadOnly(ops) }

func anyScan(ops []Op) bool {
	for i := range ops {
		if ops[i].scans() {
			return true
		}
	}
	return false
}

// Check returns an error unless ops are a well-formed request for the shard.
func Check(ops []Op, layout keyspace.Layout, shard int) error {
	switch {
	case shard < 0 || shard >= layout.Shards():
		return fmt.Errorf("there is no shard %d", shard)
	case len(ops) == 0 || len(ops) > MaxOps:
		return fmt.Errorf("a request has 1 to %d ops, not %d", MaxOps, len(ops))
	case anyScan(ops) && !ReadOnly(ops):
		return errors.New("a scan shares a request with a write")
	}
	size := 0
	for i := range ops {
		op := &ops[i]
		if err := op.Validate().Err(); err != nil {
			return fmt.Errorf("op %d: %w", i, err)
		}
		if size += op.Size(); size > MaxRequest {
			return RequestTooLarge
		}
		if !op.within(layout, shard) {
			return fmt.Errorf("op %d is not for shard %d", i, shard)
		}
	}
	return nil
}

func (op *Op) within(layout keyspace.Layout, shard int) bool {
	switch stride := op.stride(); {
	case op.Code == Clear:
	case op.scans():
		return layout.ShardAt(cursorStart(op.Offset)) == shard
	case stride == 0:
		return layout.ShardOf(op.Key) == shard
	default:
		for i := 0; i < len(op.Args); i += stride {
			if layout.ShardOf(op.Args[i]) != shard {
				return false
			}
		}
	}
	return true
}

// A cursor is the top 53 bits of a position, so that JavaScript can hold it.
const (
	cursorShift = 64 - 53
	// MaxCursor is the largest cursor.
	MaxCursor = 1<<53 - 1
)

func cursorAt(position chord.ID) int64  { return int64(position >> cursorShift) }
func cursorStart(cursor int64) chord.ID { return chord.ID(cursor) << cursorShift }
