package resp

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math"

	"github.com/chordal/chordal/internal/kv"
)

const (
	minBuffer   = 4 << 10
	maxBuffer   = 64 << 10 // and so the longest inline command
	maxBuffered = 32 << 10 // a longer argument bypasses the buffer
	argOverhead = 64       // what an argument costs beside its bytes

	strangerArgs = 10
	strangerBulk = 16 << 10
)

// protocolError is input after which the start of the next request is unknown.
type protocolError string

func (e protocolError) Error() string { return string(e) }

// reader parses requests. Their bytes stay valid until a later request has read
// the source; those of an argument longer than maxBuffered, for ever.
type reader struct {
	ctx      context.Context
	source   io.Reader
	account  *kv.Account
	pause    func() // called before a large request waits for anything
	stranger bool   // the client has yet to authenticate

	buffer     []byte
	start, end int // the part of buffer not yet parsed
	arena      []byte
	args       [][]byte

	held   int // of the account, for this request
	unpaid int

	// What is left of a request that was refused for its size.
	skipBytes, skipArgs int64
}

// read returns the next request, which has at least one argument, and how much
// of the account it holds, even after an error. A kv.Status names a limit that
// the request breaks, and the next call goes on after it; other errors are final.
func (r *reader) read() (args [][]byte, held int, err error) {
	r.drop()
	for err = r.skip(); err == nil && len(r.args) == 0; {
		if r.start == r.end {
			if err = r.need(1); err != nil {
				break
			}
			r.arena = r.arena[:0]
		}
		if r.buffer[r.start] == '*' {
			err = r.readArray()
		} else {
			err = r.readInline()
		}
	}
	if held = r.held; held > 0 {
		r.account.Reading(false)
	}
	r.held, r.unpaid = 0, 0
	return r.args, held, err
}

// drop forgets the last request.
func (r *reader) drop() {
	clear(r.args)
	if r.args = r.args[:0]; cap(r.args) > 256 {
		r.args = nil
	}
}

func (r *reader) readArray() error {
	line, err := r.line("too big mbulk count string")
	if err != nil {
		return err
	}
	count, ok := headerNumber(line)
	switch {
	case !ok || count > math.MaxInt32:
		return protocolError("invalid multibulk length")
	case r.stranger && count > strangerArgs:
		return protocolError("unauthenticated multibulk length")
	case count-1 > kv.MaxArgs:
		r.skipArgs = count
		return kv.RequestTooLarge
	}
	size := int64(0)
	for i := range count {
		n, err := r.bulkLength()
		if err != nil {
			return err
		}
		if i > 0 || n > maxBuffered { // a command's name is not counted
			size += n
		}
		if n > kv.MaxValue || size > kv.MaxRequest {
			r.skipBytes, r.skipArgs = n+2, count-i-1
			if n > kv.MaxValue {
				return kv.ValueTooLarge
			}
			return kv.RequestTooLarge
		}
		if err := r.readBulk(int(n)); err != nil {
			return err
		}
	}
	return nil
}

func headerNumber(line []byte) (int64, bool) {
	digits, ok := bytes.CutSuffix(line[1:], []byte("\r"))
	if !ok {
		return 0, false
	}
	return kv.ParseInt(digits)
}

func (r *reader) bulkLength() (int64, error) {
	if err := r.need(1); err != nil {
		return 0, err
	}
	if first := r.buffer[r.start]; first != '$' {
		return 0, protocolError(fmt.Sprintf("expected '$', got '%s'", []byte{first}))
	}
	line, err := r.line("too big bulk count string")
	if err != nil {
		return 0, err
	}
	n, ok := headerNumber(line)
	switch {
	case !ok || n < 0 || n > 1<<40:
		return 0, protocolError("invalid bulk length")
	case r.stranger && n > strangerBulk:
		return 0, protocolError("unauthenticated bulk length")
	}
	return n, nil
}

func (r *reader) readBulk(n int) error {
	var arg []byte
	if n <= maxBuffered {
		if err := r.need(n); err != nil {
			return err
		}
		arg = r.keep(r.buffer[r.start : r.start+n])
		r.start += n
		r.unpaid += n
	} else {
		r.pause()
		r.account.Reading(false)
		var err error
		arg, err = r.account.Read(r.ctx, r, n)
		if r.held += cap(arg); err != nil {
			return err
		} else if len(arg) < n {
			return io.ErrUnexpectedEOF
		}
		r.account.Reading(true) // until the request is whole
	}
	if err := r.add(arg); err != nil {
		return err
	}
	if err := r.need(2); err != nil {
		return err
	}
	if r.start += 2; string(r.buffer[r.start-2:r.start]) != "\r\n" {
		return protocolError("bulk string is not as long as declared")
	}
	return nil
}

// add appends an argument. Short ones are paid for together, now and then.
func (r *reader) add(arg []byte) error {
	r.args = append(r.args, arg)
	if r.unpaid += argOverhead; r.unpaid > maxBuffer {
		r.pause()
		r.account.Reading(false)
		if err := r.account.Grow(r.ctx, r.unpaid); err != nil {
			return err
		}
		r.held, r.unpaid = r.held+r.unpaid, 0
		r.account.Reading(true)
	}
	return nil
}

// keep copies arg out of the buffer, into memory that many arguments share.
func (r *reader) keep(arg []byte) []byte {
	if len(arg) > cap(r.arena)-len(r.arena) {
		if len(arg) > minBuffer {
			return bytes.Clone(arg)
		}
		r.arena = make([]byte, 0, min(max(2*cap(r.arena), 2*len(arg), 512), maxBuffered))
	}
	start := len(r.arena)
	r.arena = append(r.arena, arg...)
	return r.arena[start:len(r.arena):len(r.arena)]
}

func (r *reader) skip() error {
	for r.skipBytes > 0 || r.skipArgs > 0 {
		if r.skipBytes == 0 {
			n, err := r.bulkLength()
			if err != nil {
				return err
			}
			r.skipBytes, r.skipArgs = n+2, r.skipArgs-1
		}
		if err := r.need(1); err != nil {
			return err
		}
		n := min(r.skipBytes, int64(r.end-r.start))
		r.start, r.skipBytes = r.start+int(n), r.skipBytes-n
	}
	return nil
}

// line consumes a line, and returns it without its final \n, valid until the next fill.
func (r *reader) line(tooLong protocolError) ([]byte, error) {
	for searched := 0; ; {
		rest := r.buffer[r.start:r.end]
		if i := bytes.IndexByte(rest[searched:], '\n'); i >= 0 {
			r.start += searched + i + 1
			return rest[:searched+i], nil
		}
		if searched = len(rest); searched == maxBuffer {
			return nil, tooLong
		}
		if err := r.fill(); err != nil {
			return nil, err
		}
	}
}

// need waits until n bytes are buffered.
func (r *reader) need(n int) error {
	for r.end-r.start < n {
		if err := r.fill(); err != nil {
			return err
		}
	}
	return nil
}

// fill reads once. The buffer grows only for clients that have filled it.
func (r *reader) fill() error {
	rest := r.buffer[r.start:r.end]
	if r.end == len(r.buffer) && len(r.buffer) < maxBuffer {
		r.buffer = make([]byte, max(minBuffer, 4*len(r.buffer)))
	}
	r.start, r.end = 0, copy(r.buffer, rest)
	n, err := r.source.Read(r.buffer[r.end:])
	if r.end += n; n > 0 {
		return nil
	}
	return err
}

// Read yields the unparsed input, for long arguments.
func (r *reader) Read(p []byte) (int, error) {
	if r.start == r.end {
		return r.source.Read(p)
	}
	n := copy(p, r.buffer[r.start:r.end])
	r.start += n
	return n, nil
}
