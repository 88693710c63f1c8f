package resp

import (
	"context"
	"errors"
	"io"
	"net"
	"time"

	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/kv"
)

// strangerCommands is how many commands a client may send before it authenticates.
const strangerCommands = 100

var (
	errEvicted = errors.New("it stalled while others waited for the memory that it held")
	errStalled = errors.New("it reads no replies, and no more can be buffered")
)

// conn is one client. Its fields belong to its goroutine, unless they say otherwise.
type conn struct {
	server  *Server
	socket  net.Conn
	id      int64
	since   time.Time
	ctx     context.Context // ends when the client is cut off
	cancel  context.CancelCauseFunc
	account *kv.Account

	in     reader
	ahead  readAhead
	out    writer
	outbox outbox

	name      string // written under server.mu
	authTimer *time.Timer
	strikes   int  // commands sent as a stranger
	refusing  bool // between a MULTI and its EXEC or DISCARD
	quitting  bool

	layout    keyspace.Layout
	hasLayout bool
	batch     *batch // nil when no command awaits its reply
	held      int    // of the account, for the batch
	typical   int    // the size of recent values

	command *command // the one being dispatched
	arrived time.Time
	queued  bool // it joined the batch
	outcome outcome
}

func newConn(s *Server, socket net.Conn, id int64) *conn {
	c := &conn{server: s, socket: socket, id: id, since: time.Now()}
	c.ctx, c.cancel = context.WithCancelCause(context.Background())
	c.account = s.config.Budget.Open(func() { c.cutOff(errEvicted) })
	c.in = reader{ctx: c.ctx, source: c, account: c.account, pause: c.flush}
	c.out = writer{protocol: 2, buffers: &s.buffers, send: c.send}
	c.outbox.init(c)
	return c
}

func (c *conn) serve(admitted bool) {
	defer c.close()
	if !admitted {
		defer time.AfterFunc(time.Second, c.abort).Stop() // a TLS handshake may never end
		c.out.error("ERR max number of clients reached")
		c.hangUp()
		return
	}
	c.awaitAuth()
	for !c.quitting && c.ctx.Err() == nil {
		args, held, err := c.in.read()
		c.held += held
		if err == nil {
			c.dispatch(args)
		} else if !c.reject(err) {
			break
		}
		if c.batch == nil {
			c.hold(0)
		}
	}
	c.hangUp()
}

// reject answers a request that could not be read, and reports whether to read on.
func (c *conn) reject(err error) bool {
	if limit, ok := errors.AsType[kv.Status](err); ok {
		c.fail("ERR " + limit.Error())
		c.server.unknown.observe(failed, 0)
		return true
	}
	if violation, ok := errors.AsType[protocolError](err); ok {
		c.fail("ERR Protocol error: " + string(violation))
		c.server.unknown.observe(failed, 0)
	} else if errors.Is(err, errHTTP) {
		c.cutOff(err)
	}
	return false
}

// Read gives the parser more input. Whatever was parsed is answered first, as
// the client may be waiting for that.
func (c *conn) Read(p []byte) (int, error) {
	c.flush()
	if c.ctx.Err() != nil || c.server.closed() {
		return 0, net.ErrClosed
	}
	n, err := c.ahead.read(p, c.account)
	if n == 0 && err == nil {
		n, err = c.socket.Read(p)
	}
	c.arrived = time.Now()
	return n, err
}

// flush runs the batch, sends every reply, and frees their memory. Only the parser calls it.
func (c *conn) flush() {
	c.runBatch()
	c.out.flush()
	c.hold(0)
	c.throttle()
}

// reply returns the writer, once the replies to all earlier commands are in it.
func (c *conn) reply() *writer {
	c.runBatch()
	c.throttle()
	return &c.out
}

func (c *conn) fail(message string) {
	c.reply().error(message)
	c.outcome = failed
}

// hold makes the account hold n bytes for the batch, waiting for them if need
// be. That fails only for a client that is cut off, whose requests go no further.
func (c *conn) hold(n int) {
	if n <= c.held {
		c.account.Shrink(c.held - n)
	} else if c.account.Grow(c.ctx, n-c.held) != nil {
		return
	}
	c.held = n
}

// tryHold makes the account hold at least n bytes for the batch, if it can at once.
func (c *conn) tryHold(n int) bool {
	if n > c.held && !c.account.TryGrow(n-c.held) {
		return false
	}
	c.held = max(c.held, n)
	return true
}

// hangUp delivers the last replies. Closing a socket with input unread would
// reset it and could destroy them, so a client that is still sending gets a moment.
func (c *conn) hangUp() {
	c.in.drop()
	c.runBatch()
	c.out.flush()
	c.awaitBacklog(0)
	half, ok := c.socket.(interface{ CloseWrite() error })
	if ok && c.ctx.Err() == nil && half.CloseWrite() == nil {
		_ = c.socket.SetReadDeadline(time.Now().Add(100 * time.Millisecond))
		_, _ = io.Copy(io.Discard, c.socket)
	}
}

func (c *conn) close() {
	if cause := context.Cause(c.ctx); cause != nil && !errors.Is(cause, context.Canceled) {
		c.server.warn("dropped a Redis client", "client", c.socket.RemoteAddr().String(), "because", cause)
	}
	c.abort()
	if c.authTimer != nil {
		c.authTimer.Stop()
	}
	// Not through TLS, whose farewell could wait for a client that does not read.
	if wrapped, ok := c.socket.(interface{ NetConn() net.Conn }); ok {
		wrapped.NetConn().Close()
	} else {
		c.socket.Close()
	}
	c.outbox.running.Wait()
	c.account.Close()
}

// interrupt ends a wait for input. Like abort and cutOff, any goroutine may call it.
func (c *conn) interrupt() { _ = c.socket.SetReadDeadline(time.Unix(1, 0)) }

func (c *conn) abort() { c.cutOff(nil) }

// cutOff makes every wait for the client fail. A cause is logged.
func (c *conn) cutOff(cause error) {
	c.cancel(cause)
	_ = c.socket.SetDeadline(time.Unix(1, 0))
}
