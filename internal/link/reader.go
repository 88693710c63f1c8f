package link

import "encoding/binary"

// Reader takes a message apart. Once it runs out of bytes it returns zeros, and
// Failed says so, so that a parser need check only at its end.
type Reader struct {
	rest   []byte
	failed bool
}

// NewReader returns a reader of b.
func NewReader(b []byte) Reader { return Reader{rest: b} }

// Failed reports whether anything asked for was missing.
func (r *Reader) Failed() bool { return r.failed }

// Len returns how many bytes are left.
func (r *Reader) Len() int { return len(r.rest) }

// Uint reads a varint.
func (r *Reader) Uint() uint64 {
	n, width := binary.Uvarint(r.rest)
	if width <= 0 {
		r.rest, r.failed = nil, true
		return 0
	}
	r.rest = r.rest[width:]
	return n
}

// Take returns the next n bytes, without copying them.
func (r *Reader) Take(n uint64) []byte {
	if n > uint64(len(r.rest)) {
		r.rest, r.failed = nil, true
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// Bytes returns bytes that are preceded by their length.
func (r *Reader) Bytes() []byte { return r.Take(r.Uint()) }

// Rest returns all that is left.
func (r *Reader) Rest() []byte { return r.Take(uint64(len(r.rest))) }

// AppendUints appends varints.
func AppendUints(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

// AppendBytes appends bytes, preceded by their length.
func AppendBytes(b, field []byte) []byte { return append(AppendUints(b, uint64(len(field))), field...) }
