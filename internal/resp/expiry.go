package resp

import (
	"math"

	"github.com/chordal/chordal/internal/kv"
)

// unit is one of Redis's four ways to say when a key expires.
type unit uint8

const (
	seconds unit = iota + 1
	milliseconds
	unixSeconds
	unixMilliseconds
)

func (u unit) option() string { return [...]string{"", "ex", "px", "exat", "pxat"}[u] }
func (u unit) relative() bool { return u == seconds || u == milliseconds }

func (u unit) scale() int64 {
	if u == seconds || u == unixSeconds {
		return 1000
	}
	return 1
}

// apply gives op an expiry, of least units or more.
func (u unit) apply(op *kv.Op, amount []byte, least int64) error {
	n, ok := kv.ParseInt(amount)
	if !ok {
		return kv.NotInteger
	}
	if n < least || n > math.MaxInt64/u.scale() || n < math.MinInt64/u.scale() {
		return kv.BadExpiry
	}
	if op.Time = n * u.scale(); u.relative() {
		op.Flags |= kv.After
	} else {
		op.Flags |= kv.At
	}
	return nil
}

// lifetimeOption is what SET and GETEX say of expiry: nothing, an amount of one
// unit, or their own word for no time. One kind may be repeated, and the last counts.
type lifetimeOption struct {
	unit    unit
	amount  []byte
	untimed bool
}

// parse returns how many of args it took: none if they are no such option, or conflict.
func (o *lifetimeOption) parse(args [][]byte, untimed string) int {
	if is(args[0], untimed) && o.unit == 0 {
		o.untimed = true
		return 1
	}
	for u := seconds; u <= unixMilliseconds; u++ {
		if is(args[0], u.option()) && len(args) > 1 && !o.untimed && (o.unit == 0 || o.unit == u) {
			o.unit, o.amount = u, args[1]
			return 2
		}
	}
	return 0
}

func (o lifetimeOption) apply(op *kv.Op) error {
	if o.unit == 0 {
		return nil
	}
	return o.unit.apply(op, o.amount, 1)
}

func (c *conn) getex(args [][]byte) {
	var lifetime lifetimeOption
	for rest := args[2:]; len(rest) > 0; {
		width := lifetime.parse(rest, "persist")
		if width == 0 {
			c.fail(errSyntax)
			return
		}
		rest = rest[width:]
	}
	op := kv.Op{Code: kv.Expire, Flags: kv.Return, Key: args[1]}
	switch err := lifetime.apply(&op); {
	case err != nil: // which Redis reports only if the key exists
		message, _ := c.describe(c.command, err)
		c.enqueue(kv.Op{Code: kv.Stat, Key: op.Key}, func(w *writer, r *kv.Result) {
			if r.Found {
				w.error(message)
			} else {
				w.null()
			}
		})
		return
	case lifetime.untimed:
		op.Flags |= kv.IfVolatile
	case lifetime.unit == 0:
		op.Code, op.Flags = kv.Get, 0
	}
	c.enqueue(op, renderValue)
}

// expire makes a command of the EXPIRE family.
func expire(u unit) func(*conn, [][]byte) {
	return func(c *conn, args [][]byte) {
		op := kv.Op{Code: kv.Expire, Key: args[1]}
		for _, word := range args[3:] {
			switch {
			case is(word, "nx"):
				op.Flags |= kv.IfPersistent
			case is(word, "xx"):
				op.Flags |= kv.IfVolatile
			case is(word, "gt"):
				op.Flags |= kv.IfLater
			case is(word, "lt"):
				op.Flags |= kv.IfSooner
			default:
				c.fail("ERR Unsupported option " + quote(word, 128))
				return
			}
		}
		if op.Flags&kv.IfPersistent != 0 && op.Flags != kv.IfPersistent {
			c.fail("ERR NX and XX, GT or LT options at the same time are not compatible")
		} else if op.Flags&kv.IfLater != 0 && op.Flags&kv.IfSooner != 0 {
			c.fail("ERR GT and LT options at the same time are not compatible")
		} else if err := u.apply(&op, args[2], math.MinInt64); err != nil {
			c.failWith(err)
		} else {
			c.enqueue(op, renderChanged)
		}
	}
}

// renderExpiry makes the reply to a command of the TTL family.
func renderExpiry(u unit) func(*writer, *kv.Result) {
	return func(w *writer, r *kv.Result) {
		ms, scale := r.ExpiresAt, u.scale()
		if u.relative() {
			ms = r.TTL
		}
		switch {
		case !r.Found:
			w.integer(-2)
		case r.ExpiresAt == 0:
			w.integer(-1)
		default: // to the nearest
			w.integer(ms/scale + 2*(ms%scale)/scale)
		}
	}
}
