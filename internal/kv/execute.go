package kv

import (
	"bytes"
	"math"
)

// enough is how many bytes a request may return or rewrite before it gives way to others.
const enough = 1 << 20

// Execute runs ops in order and returns a result for each one that it ran: the
// first at least, and none after NeedsRoom or once about 1 MiB has been read or
// rewritten. Every replica runs it, so it depends on s and ops alone.
func Execute(s State, ops []Op) []Result {
	x := execution{state: s, scans: Scans(ops)}
	results := make([]Result, 0, len(ops))
	for i := range ops {
		r := x.run(&ops[i])
		results = append(results, r)
		if r.Status == NeedsRoom || max(x.taken, x.read) > enough {
			break
		}
	}
	return results
}

// execution is one request in progress.
type execution struct {
	state State
	scans bool
	taken int // bytes returned or rewritten
	read  int // bytes of values looked at
}

func (x *execution) run(op *Op) Result {
	if status := op.Validate(); status != OK {
		return Result{Status: status}
	}
	switch op.Code {
	case Get, Stat, GetRange, GetBit:
		return x.look(op)
	case Set, Delete, Expire:
		return x.replace(op)
	case Increment, IncrementFloat:
		return x.increment(op)
	case Append, SetRange, SetBit:
		return x.edit(op)
	case GetMany:
		return x.getMany(op)
	case SetMany:
		return x.setMany(op)
	case DeleteMany, Exists:
		return x.countKeys(op)
	case Scan, Count:
		if x.scans {
			return x.scan(op)
		}
	case Clear:
		x.state.Clear()
		return Result{}
	}
	return Result{Status: Malformed}
}

// get returns the key's record, and a result that describes it.
func (x *execution) get(key []byte) (Record, Result) {
	record, found := x.state.Get(key)
	if !found {
		return Record{}, Result{}
	}
	x.read += len(record.Value)
	return record, Result{Found: true, Version: record.Version, ExpiresAt: record.ExpiresAt}
}

// room returns how many more bytes op may return or rewrite.
func (x *execution) room(op *Op) int {
	if op.Room == 0 {
		return MaxResult
	}
	return int(max(0, min(op.Room-int64(x.taken), MaxResult)))
}

// take claims n bytes of the op's room, if it has them.
func (x *execution) take(op *Op, n int) bool {
	if n > x.room(op) {
		return false
	}
	x.taken += n
	return true
}

func needs(n int) Result {
	if n > MaxResult {
		return Result{Status: ResultTooLarge}
	}
	return Result{Status: NeedsRoom, N: int64(n)}
}

func (x *execution) look(op *Op) Result {
	record, r := x.get(op.Key)
	switch op.Code {
	case Get:
		r.Value = record.Value
	case Stat:
		r.N = int64(len(record.Value))
	case GetRange:
		// A copy, or a short result would pin a long value.
		r.Value = bytes.Clone(substring(record.Value, op.Offset, op.N))
	case GetBit:
		r.N = bit(record.Value, op.Offset)
	}
	if !x.take(op, len(r.Value)) {
		return needs(len(r.Value))
	}
	if r.ExpiresAt != 0 {
		r.TTL = max(0, r.ExpiresAt-x.state.Now())
	}
	return r
}

// replace runs the ops that heed conditions: Set, Delete and Expire.
func (x *execution) replace(op *Op) Result {
	var old Record
	var r Result
	if op.Code != Set || op.Flags&(conditions|Return|KeepTTL) != 0 {
		old, r = x.get(op.Key)
	}
	now, expiresAt, valid := x.state.Now(), int64(0), true
	timed := op.Flags&(After|At) != 0
	if op.Flags&After != 0 {
		expiresAt, valid = add(now, op.Time)
	} else if timed {
		expiresAt = op.Time
	}
	// Redis's GETEX looks for the key before it looks at the time.
	if getex := op.Code == Expire && op.Flags&Return != 0; !valid && (r.Found || !getex) {
		return Result{Status: BadExpiry}
	}
	met := holds(op, old, r.Found, expiresAt)
	if op.Flags&Return != 0 {
		r.Value = old.Value
	}
	gone := op.Code == Delete || timed && expiresAt <= now
	need := len(r.Value)
	if op.Code == Expire && met && !gone {
		need = len(old.Value)
	}
	switch {
	case !x.take(op, need):
		return needs(need)
	case !met:
		r.Status = Unmet
	case op.Code != Set && !r.Found:
	case gone:
		x.state.Delete(op.Key)
	case op.Code == Expire:
		r.Version, r.ExpiresAt = x.state.Put(op.Key, old.Value, expiresAt), expiresAt
	default:
		if op.Flags&KeepTTL != 0 && !timed {
			expiresAt = old.ExpiresAt
		}
		r.Version, r.ExpiresAt = x.state.Put(op.Key, op.Value, expiresAt), expiresAt
	}
	return r
}

// holds reports whether all the op's conditions hold.
func holds(op *Op, old Record, found bool, expiresAt int64) bool {
	asks := func(f Flags) bool { return op.Flags&f != 0 }
	equal := asks(IfEqual|IfNotEqual) && found && bytes.Equal(old.Value, op.Expect)
	volatile := old.ExpiresAt != 0
	switch {
	case asks(IfAbsent) && found,
		asks(IfPresent) && !found,
		asks(IfVersion) && (!found || old.Version != op.Version),
		asks(IfEqual) && !equal,
		asks(IfNotEqual) && equal,
		asks(IfPersistent) && volatile,
		asks(IfVolatile) && !volatile,
		asks(IfLater) && (!volatile || expiresAt <= old.ExpiresAt),
		asks(IfSooner) && volatile && expiresAt >= old.ExpiresAt:
		return false
	}
	return true
}

// add returns a+b, and false if that overflows.
func add(a, b int64) (int64, bool) {
	if b > 0 && a > math.MaxInt64-b || b < 0 && a < math.MinInt64-b {
		return 0, false
	}
	return a + b, true
}

func (x *execution) getMany(op *Op) Result {
	var entries []Entry
	need, room := 0, x.room(op)
	for _, key := range op.Args {
		record, r := x.get(key)
		if need += entryOverhead + len(record.Value); need > MaxResult {
			break
		}
		if need <= room { // past that we only measure
			entries = append(entries, Entry{Found: r.Found, Value: record.Value})
		}
	}
	if !x.take(op, need) {
		return needs(need)
	}
	return Result{Entries: entries}
}

func (x *execution) setMany(op *Op) Result {
	if op.Flags&IfAbsent != 0 {
		for i := 0; i < len(op.Args); i += 2 {
			if _, r := x.get(op.Args[i]); r.Found {
				return Result{Status: Unmet}
			}
		}
	}
	for i := 0; i < len(op.Args); i += 2 {
		x.state.Put(op.Args[i], op.Args[i+1], 0)
	}
	return Result{}
}

// countKeys runs Exists and DeleteMany.
func (x *execution) countKeys(op *Op) Result {
	var n int64
	large := map[string]bool{} // read once, however often the op names them
	for _, key := range op.Args {
		if large[string(key)] {
			n++
			continue
		}
		record, r := x.get(key)
		if !r.Found {
			continue
		}
		n++
		if op.Code == DeleteMany {
			x.state.Delete(key)
		} else if len(record.Value) > 4<<10 {
			large[string(key)] = true
		}
	}
	return Result{N: n}
}
