package kv

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// The encodings are stored in the log, so they may only grow.
//
// A list is its length, then its items. An op is its code, and a result its
// status, then a mask of the fields that follow; the others are zero. Bit i of
// the mask stands for the i-th field that the visit method names, so a new
// field goes last. Numbers are varints; bytes are a length, then themselves.

func (op *Op) visit(c *codec) {
	flags := uint64(op.Flags)
	c.bytes(&op.Key)
	c.bytes(&op.Value)
	c.uint(&flags)
	c.int(&op.Room)
	c.int(&op.Time)
	c.int(&op.N)
	c.int(&op.Offset)
	c.uint(&op.Version)
	c.bytes(&op.Expect)
	if n := c.list(len(op.Args), MaxArgs); c.mode == reading && n > 0 {
		op.Args = make([][]byte, n)
	}
	for i := 0; c.mode != masking && i < len(op.Args); i++ {
		c.rawBytes(&op.Args[i])
	}
	if c.mode == reading {
		op.Flags = Flags(flags)
		if flags&^uint64(knownFlags) != 0 {
			c.fail(errNewer)
		}
	}
}

func (r *Result) visit(c *codec) {
	c.bool(&r.Found)
	c.bytes(&r.Value)
	c.uint(&r.Version)
	c.int(&r.N)
	c.int(&r.ExpiresAt)
	c.int(&r.TTL)
	c.int(&r.Cursor)
	if n := c.list(len(r.Entries), MaxResult/entryOverhead); c.mode == reading && n > 0 {
		r.Entries = make([]Entry, n)
	}
	for i := 0; c.mode != masking && i < len(r.Entries); i++ {
		mask := c.mask
		for range c.passes {
			r.Entries[i].visit(c)
		}
		c.mask = mask
	}
}

func (e *Entry) visit(c *codec) {
	c.bool(&e.Found)
	c.bytes(&e.Key)
	c.bytes(&e.Value)
	c.uint(&e.Version)
	c.int(&e.ExpiresAt)
}

// AppendOps appends the encoding of ops to b.
func AppendOps(b []byte, ops []Op) []byte {
	c := codec{b: binary.AppendUvarint(b, uint64(len(ops)))}
	for i := range ops {
		c.b = append(c.b, byte(ops[i].Code))
		for range c.passes {
			ops[i].visit(&c)
		}
	}
	return c.b
}

// ParseOps reverses AppendOps. The ops' bytes alias b.
func ParseOps(b []byte) ([]Op, error) {
	c := codec{mode: reading, b: b}
	ops := make([]Op, c.length(MaxOps))
	for i := range ops {
		if ops[i].Code = Code(c.byte()); ops[i].Code == 0 || ops[i].Code > lastCode {
			c.fail(errNewer)
		}
		for range c.passes {
			ops[i].visit(&c)
		}
	}
	if err := c.finish(); err != nil {
		return nil, fmt.Errorf("parse ops: %w", err)
	}
	return ops, nil
}

// AppendResults appends the encoding of results to b.
func AppendResults(b []byte, results []Result) []byte {
	c := codec{b: binary.AppendUvarint(b, uint64(len(results)))}
	for i := range results {
		c.b = append(c.b, byte(results[i].Status))
		for range c.passes {
			results[i].visit(&c)
		}
	}
	return c.b
}

// ParseResults reverses AppendResults. The results' bytes alias b.
func ParseResults(b []byte) ([]Result, error) {
	c := codec{mode: reading, b: b}
	results := make([]Result, c.length(MaxOps))
	for i := range results {
		results[i].Status = Status(c.byte())
		for range c.passes {
			results[i].visit(&c)
		}
	}
	if err := c.finish(); err != nil {
		return nil, fmt.Errorf("parse results: %w", err)
	}
	return results, nil
}

var (
	errDamaged = errors.New("truncated or damaged")
	errNewer   = errors.New("unknown code, flag or field: damaged, or from a newer version")
)

// codec walks a record's fields in one of three modes, so that a single list of
// fields defines both directions. After an error, reads return zeros.
type codec struct {
	mode mode
	b    []byte
	mask uint64 // the fields present that have not been visited yet, lowest first
	next uint   // while masking, the next field's bit
	err  error
}

type mode uint8

const (
	writing mode = iota
	masking
	reading
)

// passes yields for each walk that one record needs: one to read it, two to write it.
func (c *codec) passes(visit func() bool) {
	if c.mode == reading {
		c.mask = c.uvarint()
		if visit(); c.mask != 0 {
			c.fail(errNewer)
		}
		return
	}
	c.mode, c.mask, c.next = masking, 0, 0
	visit()
	c.mode, c.b = writing, binary.AppendUvarint(c.b, c.mask)
	visit()
}

// field moves to the next field, and reports whether to read or write it.
func (c *codec) field(nonzero bool) bool {
	if c.mode == masking {
		if nonzero {
			c.mask |= 1 << c.next
		}
		c.next++
		return false
	}
	present := c.mask&1 != 0
	c.mask >>= 1
	return present
}

func (c *codec) bool(v *bool) {
	if c.field(*v) && c.mode == reading {
		*v = true
	}
}

func (c *codec) uint(v *uint64) {
	switch {
	case !c.field(*v != 0):
	case c.mode == reading:
		*v = c.uvarint()
	default:
		c.b = binary.AppendUvarint(c.b, *v)
	}
}

func (c *codec) int(v *int64) {
	switch {
	case !c.field(*v != 0):
	case c.mode == reading:
		zigzag := c.uvarint()
		*v = int64(zigzag>>1) ^ -int64(zigzag&1)
	default:
		c.b = binary.AppendVarint(c.b, *v)
	}
}

func (c *codec) bytes(v *[]byte) {
	if c.field(len(*v) > 0) {
		c.rawBytes(v)
	}
}

func (c *codec) rawBytes(v *[]byte) {
	if c.mode != reading {
		c.b = append(binary.AppendUvarint(c.b, uint64(len(*v))), *v...)
	} else if n := c.length(len(c.b)); n > 0 {
		*v, c.b = c.b[:n:n], c.b[n:]
	}
}

// list visits a list's length, and returns the length that it read.
func (c *codec) list(n, limit int) int {
	switch {
	case !c.field(n > 0):
	case c.mode == reading:
		return c.length(limit)
	default:
		c.b = binary.AppendUvarint(c.b, uint64(n))
	}
	return 0
}

// length reads a count, which the input must back with at least a byte an item.
func (c *codec) length(limit int) int {
	n := c.uvarint()
	if n > uint64(min(limit, len(c.b))) {
		c.fail(errDamaged)
		return 0
	}
	return int(n)
}

func (c *codec) uvarint() uint64 {
	v, n := binary.Uvarint(c.b)
	if n <= 0 {
		c.fail(errDamaged)
		return 0
	}
	c.b = c.b[n:]
	return v
}

func (c *codec) byte() byte {
	if len(c.b) == 0 {
		c.fail(errDamaged)
		return 0
	}
	b := c.b[0]
	c.b = c.b[1:]
	return b
}

func (c *codec) fail(err error) {
	if c.err == nil {
		c.err = err
	}
	c.b = nil
}

func (c *codec) finish() error {
	if len(c.b) > 0 {
		c.fail(errDamaged)
	}
	return c.err
}
