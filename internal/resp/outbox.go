package resp

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/chordal/chordal/internal/kv"
)

// Some clients write a whole pipeline before they read. Were we to wait for them
// to read, each side would wait for the other. So replies that the socket will
// not take queue up for a second goroutine; when that queue is long, we stop
// executing but keep reading; and only when both are full does the client wait.

// outbox holds the replies that the socket has yet to take.
type outbox struct {
	writeNow func([]byte) int // nil if the socket can only be written by waiting
	backlog  atomic.Int64
	running  sync.WaitGroup
	ready    chan struct{} // the queue is not empty; nil until it first is not
	progress chan struct{}

	mu     sync.Mutex
	queue  [][]byte
	wakeAt int64 // interrupt the connection's read when the backlog is this short; or -1
}

func (o *outbox) init(c *conn) { o.writeNow, o.wakeAt = immediateWriter(c.socket), -1 }

func signal(ch chan struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}

// send writes p, or queues it. It may wait for memory, but not for the client.
func (c *conn) send(p []byte, lasting bool) {
	o, size := &c.outbox, len(p)
	if c.ctx.Err() != nil {
		return
	}
	if o.writeNow != nil && o.backlog.Load() == 0 {
		p = p[o.writeNow(p):]
	}
	if len(p) == 0 {
		return
	}
	paid := 0
	if lasting { // the batch holds these bytes already
		paid = min(c.held, size)
		c.held -= paid
	}
	if paid > len(p) {
		c.account.Shrink(paid - len(p))
	} else if c.account.Grow(c.ctx, len(p)-paid) != nil {
		return
	}
	if o.ready == nil {
		o.ready, o.progress = make(chan struct{}, 1), make(chan struct{}, 1)
		o.running.Go(c.deliver)
	}
	o.backlog.Add(int64(len(p)))
	o.mu.Lock()
	switch last := len(o.queue) - 1; {
	case lasting:
		o.queue = append(o.queue, slices.Clip(p))
	case last >= 0 && len(o.queue[last]) < flushAt: // or tiny replies would cost more than they count
		o.queue[last] = append(o.queue[last], p...)
	default:
		o.queue = append(o.queue, bytes.Clone(p))
	}
	o.mu.Unlock()
	signal(o.ready)
}

// deliver writes the queue until the connection ends.
func (c *conn) deliver() {
	o := &c.outbox
	for {
		select {
		case <-o.ready:
		case <-c.ctx.Done():
			return
		}
		for p := o.pop(); p != nil; p = o.pop() {
			for part := range slices.Chunk(p, 128<<10) {
				if c.account.Write(c.socket, part) != nil {
					c.abort()
					return
				}
				signal(o.progress)
			}
			c.account.Shrink(len(p))
			o.mu.Lock()
			if o.backlog.Add(-int64(len(p))) <= o.wakeAt {
				c.interrupt()
			}
			o.mu.Unlock()
			signal(o.progress)
		}
	}
}

func (o *outbox) pop() (p []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.queue) > 0 {
		p, o.queue[0], o.queue = o.queue[0], nil, o.queue[1:]
	}
	return p
}

// throttle waits until the client has read enough to be sent more.
func (c *conn) throttle() { c.awaitBacklog(c.server.bounds.backlog) }

func (c *conn) awaitBacklog(limit int) {
	o := &c.outbox
	for o.backlog.Load() > int64(limit) && c.ctx.Err() == nil {
		if c.ahead.err == nil && c.ahead.size < c.server.bounds.readAhead && !c.server.closed() {
			c.readUntilBacklog(limit)
			continue
		}
		select {
		case <-o.progress:
		case <-c.ctx.Done():
		case <-time.After(c.server.bounds.stall):
			c.cutOff(errStalled)
		}
	}
}

// readAhead is input that was read only so that the client could go on writing.
type readAhead struct {
	chunks [][]byte // each holds maxBuffer bytes of the account
	size   int
	err    error // what follows the chunks
}

// readUntilBacklog reads ahead once, unless the backlog first falls to limit.
func (c *conn) readUntilBacklog(limit int) {
	o, a := &c.outbox, &c.ahead
	if last := len(a.chunks) - 1; last < 0 || len(a.chunks[last]) == cap(a.chunks[last]) {
		if c.account.Grow(c.ctx, maxBuffer) != nil {
			return
		}
		a.chunks = append(a.chunks, make([]byte, 0, maxBuffer))
	}
	o.mu.Lock()
	o.wakeAt = int64(limit)
	o.mu.Unlock()
	if o.backlog.Load() > int64(limit) && c.ctx.Err() == nil && !c.server.closed() {
		tail := &a.chunks[len(a.chunks)-1]
		n, err := c.socket.Read((*tail)[len(*tail):cap(*tail)])
		*tail, a.size = (*tail)[:len(*tail)+n], a.size+n
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			a.err = err
		}
	}
	o.mu.Lock()
	o.wakeAt = -1
	o.mu.Unlock()
	// This may undo Close's or cutOff's interrupt too, so every read checks for those first.
	_ = c.socket.SetReadDeadline(time.Time{})
}

// read returns 0 and no error if the socket is to be read instead.
func (a *readAhead) read(p []byte, account *kv.Account) (n int, err error) {
	for n == 0 && len(a.chunks) > 0 {
		n = copy(p, a.chunks[0])
		if a.chunks[0] = a.chunks[0][n:]; len(a.chunks[0]) == 0 {
			a.chunks[0], a.chunks = nil, a.chunks[1:]
			account.Shrink(maxBuffer)
		}
	}
	if a.size -= n; n > 0 {
		return n, nil
	}
	return 0, a.err
}
