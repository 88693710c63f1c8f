package resp

import (
	"math"

	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/kv"
)

func renderValue(w *writer, r *kv.Result)   { w.bulkOrNull(r.Value, r.Found) }
func renderBulk(w *writer, r *kv.Result)    { w.bulk(r.Value) }
func renderN(w *writer, r *kv.Result)       { w.integer(r.N) }
func renderMet(w *writer, r *kv.Result)     { w.flag(r.Status == kv.OK) }
func renderChanged(w *writer, r *kv.Result) { w.flag(r.Status == kv.OK && r.Found) }

func renderOK(w *writer, r *kv.Result) {
	if r.Status == kv.OK {
		w.ok()
	} else {
		w.null()
	}
}

func renderValues(w *writer, r *kv.Result) {
	w.array(len(r.Entries))
	for _, entry := range r.Entries {
		w.bulkOrNull(entry.Value, entry.Found)
	}
}

func renderType(w *writer, r *kv.Result) {
	if r.Found {
		w.status("string")
	} else {
		w.status("none")
	}
}

// onKey makes a command of the form NAME key [value].
func onKey(code kv.Code, flags kv.Flags, render func(*writer, *kv.Result)) func(*conn, [][]byte) {
	return func(c *conn, args [][]byte) {
		op := kv.Op{Code: code, Flags: flags, Key: args[1]}
		if len(args) > 2 {
			op.Value = args[2]
		}
		c.enqueue(op, render)
	}
}

// onKeys makes a command of the form NAME key [key ...].
func onKeys(code kv.Code, render func(*writer, *kv.Result)) func(*conn, [][]byte) {
	return func(c *conn, args [][]byte) { c.enqueueMany(kv.Op{Code: code, Args: args[1:]}, render) }
}

func (c *conn) set(args [][]byte) {
	op := kv.Op{Code: kv.Set, Key: args[1], Value: args[2]}
	var condition kv.Flags
	var lifetime lifetimeOption
	for rest := args[3:]; len(rest) > 0; {
		width, asked := 1, condition
		switch word := rest[0]; {
		case is(word, "nx"):
			asked = kv.IfAbsent
		case is(word, "xx"):
			asked = kv.IfPresent
		case comparison(word) != 0 && len(rest) > 1:
			asked, op.Expect, width = comparison(word), rest[1], 2
		case is(word, "get"):
			op.Flags |= kv.Return
		default:
			width = lifetime.parse(rest, "keepttl")
		}
		if width == 0 || condition != 0 && asked != condition {
			c.fail(errSyntax)
			return
		}
		condition, rest = asked, rest[width:]
	}
	if op.Flags |= condition; lifetime.untimed {
		op.Flags |= kv.KeepTTL
	}
	switch err := lifetime.apply(&op); {
	case err != nil:
		c.failWith(err)
	case op.Flags&kv.Return != 0:
		c.enqueue(op, renderValue)
	default:
		c.enqueue(op, renderOK)
	}
}

func comparison(word []byte) kv.Flags {
	switch {
	case is(word, "ifeq"):
		return kv.IfEqual
	case is(word, "ifne"):
		return kv.IfNotEqual
	}
	return 0
}

// setWith makes SETEX or PSETEX.
func setWith(u unit) func(*conn, [][]byte) {
	return func(c *conn, args [][]byte) {
		op := kv.Op{Code: kv.Set, Key: args[1], Value: args[3]}
		if err := (lifetimeOption{unit: u, amount: args[2]}).apply(&op); err != nil {
			c.failWith(err)
			return
		}
		c.enqueue(op, renderOK)
	}
}

func (c *conn) delex(args [][]byte) {
	op := kv.Op{Code: kv.Delete, Key: args[1]}
	if len(args) == 4 {
		op.Flags, op.Expect = comparison(args[2]), args[3]
	}
	switch {
	case len(args) == 2 || op.Flags != 0:
		c.enqueue(op, renderChanged)
	case len(args) == 4:
		c.fail("ERR Invalid condition. Use IFEQ or IFNE")
	default:
		c.failArity("delex")
	}
}

func (c *conn) mset(args [][]byte) {
	if len(args)%2 == 0 {
		c.failArity("mset")
		return
	}
	c.enqueueMany(kv.Op{Code: kv.SetMany, Args: args[1:]}, renderOK)
}

func (c *conn) msetnx(args [][]byte) {
	if len(args)%2 == 0 {
		c.failArity("msetnx")
		return
	}
	for i, slot := 3, keyspace.Slot(args[1]); i < len(args); i += 2 {
		if keyspace.Slot(args[i]) != slot {
			c.fail("CROSSSLOT Keys in request don't hash to the same slot")
			return
		}
	}
	c.enqueueMany(kv.Op{Code: kv.SetMany, Flags: kv.IfAbsent, Args: args[1:]}, renderMet)
}

func (c *conn) getrange(args [][]byte) {
	if first, ok := c.integer(args[2]); ok {
		if last, ok := c.integer(args[3]); ok {
			c.enqueue(kv.Op{Code: kv.GetRange, Key: args[1], Offset: first, N: last}, renderBulk)
		}
	}
}

func (c *conn) setrange(args [][]byte) {
	switch offset, ok := c.integer(args[2]); {
	case !ok:
	case offset < 0:
		c.fail("ERR offset is out of range")
	default:
		c.enqueue(kv.Op{Code: kv.SetRange, Key: args[1], Offset: offset, Value: args[3]}, renderN)
	}
}

// bit is GETBIT and SETBIT.
func (c *conn) bit(args [][]byte) {
	offset, ok := kv.ParseInt(args[2])
	if !ok || offset < 0 || offset > math.MaxUint32 {
		c.fail("ERR bit offset is not an integer or out of range")
		return
	}
	op := kv.Op{Code: kv.GetBit, Key: args[1], Offset: offset}
	if len(args) == 4 {
		op.Code = kv.SetBit
		if op.N, ok = kv.ParseInt(args[3]); !ok || op.N&^1 != 0 {
			c.fail("ERR bit is not an integer or out of range")
			return
		}
	}
	c.enqueue(op, renderN)
}

// increment makes INCR and INCRBY, or with a sign of -1, DECR and DECRBY.
func increment(sign int64) func(*conn, [][]byte) {
	return func(c *conn, args [][]byte) {
		amount, ok := int64(1), true
		if len(args) == 3 {
			amount, ok = c.integer(args[2])
		}
		switch {
		case !ok:
		case sign < 0 && amount == math.MinInt64:
			c.fail("ERR decrement would overflow")
		default:
			c.enqueue(kv.Op{Code: kv.Increment, Key: args[1], N: sign * amount}, renderN)
		}
	}
}
