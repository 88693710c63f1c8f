package resp

import (
	"strconv"
	"sync"
)

const (
	flushAt   = 32 << 10 // replies are sent once this many bytes are ready
	largeBulk = 32 << 10 // a longer value is sent from where it lies
)

// writer encodes replies.
type writer struct {
	protocol int
	buffers  *sync.Pool // of *[]byte, so that an idle connection has none
	// send takes the next bytes. It may keep them only if they are lasting.
	send func(p []byte, lasting bool)

	buffer *[]byte
}

// room returns the buffer to append to.
func (w *writer) room() *[]byte {
	if w.buffer != nil && len(*w.buffer) >= flushAt {
		w.flush()
	}
	if w.buffer == nil {
		w.buffer = w.buffers.Get().(*[]byte)
	}
	return w.buffer
}

func (w *writer) flush() {
	if w.buffer == nil {
		return
	}
	w.send(*w.buffer, false)
	*w.buffer = (*w.buffer)[:0]
	w.buffers.Put(w.buffer)
	w.buffer = nil
}

func (w *writer) raw(text string) {
	b := w.room()
	*b = append(*b, text...)
}

func appendHeader(b []byte, kind byte, n int64) []byte {
	return append(strconv.AppendInt(append(b, kind), n, 10), "\r\n"...)
}

func appendBulk(b, value []byte) []byte {
	return append(append(appendHeader(b, '$', int64(len(value))), value...), "\r\n"...)
}

func (w *writer) header(kind byte, n int64) {
	b := w.room()
	*b = appendHeader(*b, kind, n)
}

func (w *writer) ok()                { w.raw("+OK\r\n") }
func (w *writer) status(text string) { w.raw("+" + text + "\r\n") }
func (w *writer) integer(n int64)    { w.header(':', n) }
func (w *writer) array(n int)        { w.header('*', int64(n)) }
func (w *writer) text(s string)      { w.bulk([]byte(s)) }

// error writes a message that starts with its code. It may quote the client.
func (w *writer) error(message string) {
	b := w.room()
	*b = append(*b, '-')
	for _, c := range []byte(message) {
		if c == '\r' || c == '\n' {
			c = ' '
		}
		*b = append(*b, c)
	}
	*b = append(*b, "\r\n"...)
}

// bulk writes a value. If it is longer than largeBulk, it must never change.
func (w *writer) bulk(value []byte) {
	if len(value) <= largeBulk {
		b := w.room()
		*b = appendBulk(*b, value)
		return
	}
	w.header('$', int64(len(value)))
	w.encoded(value)
	w.raw("\r\n")
}

// encoded writes bytes that never change, without copying them.
func (w *writer) encoded(p []byte) {
	w.flush()
	w.send(p, true)
}

func (w *writer) bulkOrNull(value []byte, found bool) {
	if found {
		w.bulk(value)
	} else {
		w.null()
	}
}

func (w *writer) flag(b bool) {
	if b {
		w.integer(1)
	} else {
		w.integer(0)
	}
}

func (w *writer) null() {
	if w.protocol == 3 {
		w.raw("_\r\n")
	} else {
		w.raw("$-1\r\n")
	}
}

// pairs starts a map.
func (w *writer) pairs(n int) {
	if w.protocol == 3 {
		w.header('%', int64(n))
	} else {
		w.array(2 * n)
	}
}

func (w *writer) set(n int) {
	if w.protocol == 3 {
		w.header('~', int64(n))
	} else {
		w.array(n)
	}
}

// fields writes a map from names to strings and integers, and leaves room for more pairs.
func (w *writer) fields(more int, namesAndValues ...any) {
	w.pairs(len(namesAndValues)/2 + more)
	for _, item := range namesAndValues {
		if n, ok := item.(int); ok {
			w.integer(int64(n))
		} else {
			w.text(item.(string))
		}
	}
}

// page writes text that is meant for people.
func (w *writer) page(text string) {
	if w.protocol != 3 {
		w.text(text)
		return
	}
	w.header('=', int64(len("txt:")+len(text)))
	w.encoded([]byte("txt:" + text + "\r\n"))
}
