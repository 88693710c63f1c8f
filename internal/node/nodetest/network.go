package nodetest

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"
)

// network is loopback TCP with links that can be cut. A cut link holds its
// bytes, as a real one would, and delivers them if it is mended in time.
type network struct {
	mu      sync.Mutex
	cut     map[[2]string]bool // from, to
	frozen  map[string]bool
	changed chan struct{}
	ports   sync.Map // the test's own addresses: no other is dialled
}

func (n *network) update(f func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f()
	close(n.changed)
	n.changed = make(chan struct{})
}

// pass waits until bytes can go from one address to another.
func (n *network) pass(ctx context.Context, from, to string) error {
	for {
		n.mu.Lock()
		cut, changed := n.cut[[2]string{from, to}] || n.frozen[from] || n.frozen[to], n.changed
		n.mu.Unlock()
		if !cut || ctx.Err() != nil {
			return ctx.Err()
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}

// dial connects for a node that lasts as long as life.
func (n *network) dial(ctx, life context.Context, from, to string) (net.Conn, error) {
	if _, ours := n.ports.Load(to); !ours {
		return nil, errors.New("no such machine")
	}
	if err := errors.Join(life.Err(), n.pass(ctx, from, to), n.pass(ctx, to, from)); err != nil {
		return nil, err
	}
	raw, err := new(net.Dialer).DialContext(ctx, "tcp", to)
	if err != nil {
		return nil, err
	}
	c := &conn{Conn: raw, network: n, from: from, to: to}
	c.ctx, c.cancel = context.WithCancel(life)
	context.AfterFunc(c.ctx, func() { _ = raw.Close() })
	return c, nil
}

// conn is the dialler's end, which applies the cuts in both directions.
type conn struct {
	net.Conn
	network  *network
	from, to string
	ctx      context.Context
	cancel   context.CancelFunc
}

func (c *conn) Write(b []byte) (int, error) {
	if c.network.pass(c.ctx, c.from, c.to) != nil {
		return 0, net.ErrClosed
	}
	return c.Conn.Write(b)
}

func (c *conn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	if c.network.pass(c.ctx, c.to, c.from) != nil {
		return 0, net.ErrClosed
	}
	return n, err
}

// SetWriteDeadline ends a write that a cut is holding. gRPC sets one only to close.
func (c *conn) SetWriteDeadline(t time.Time) error {
	if !t.IsZero() {
		time.AfterFunc(min(time.Until(t), 100*time.Millisecond), c.cancel)
	}
	return c.Conn.SetWriteDeadline(t)
}

func (c *conn) Close() error {
	c.cancel()
	return c.Conn.Close()
}

// port keeps an address for the whole test, so that nobody else can take it
// while its node is down. It hangs up on callers meanwhile.
type port struct {
	net.Listener
	mu      sync.Mutex
	current *tenancy
}

func newPort() (*port, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p := &port{Listener: l}
	go func() {
		for c, err := l.Accept(); err == nil; c, err = l.Accept() {
			p.mu.Lock()
			t := p.current
			p.mu.Unlock()
			if t == nil || !t.offer(c) {
				_ = c.Close()
			}
		}
	}()
	return p, nil
}

// lease returns a listener on the port, for a node that lasts as long as life.
func (p *port) lease(life context.Context) net.Listener {
	t := &tenancy{addr: p.Addr(), conns: make(chan net.Conn), life: life}
	t.open, t.close = context.WithCancel(context.Background())
	p.mu.Lock()
	defer p.mu.Unlock()
	p.current = t
	return t
}

type tenancy struct {
	addr       net.Addr
	conns      chan net.Conn
	life, open context.Context
	close      context.CancelFunc
}

func (t *tenancy) offer(c net.Conn) bool {
	if t.life.Err() != nil {
		return false
	}
	select {
	case t.conns <- c:
		context.AfterFunc(t.life, func() { _ = c.Close() })
		return true
	case <-t.open.Done():
		return false
	}
}

func (t *tenancy) Accept() (net.Conn, error) {
	select {
	case c := <-t.conns:
		return &mortalConn{c, t.life}, nil
	case <-t.open.Done():
		return nil, net.ErrClosed
	}
}

func (t *tenancy) Close() error   { t.close(); return nil }
func (t *tenancy) Addr() net.Addr { return t.addr }

// mortalConn says nothing more from the instant that its node dies.
type mortalConn struct {
	net.Conn
	life context.Context
}

func (c *mortalConn) Write(b []byte) (int, error) {
	if c.life.Err() != nil {
		return 0, net.ErrClosed
	}
	return c.Conn.Write(b)
}
