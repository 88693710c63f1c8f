package peer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/keepalive"
)

// ErrClosed is returned by a pool after Close.
var ErrClosed = errors.New("the connection pool is closed")

// Dialer opens a connection to a peer.
type Dialer func(ctx context.Context, address string) (net.Conn, error)

// Lane is one of the separate connections to a peer, so that small messages
// never queue behind large ones.
type Lane int

// The lanes.
const (
	Control Lane = iota // ring maintenance and other small messages
	Data                // requests and replication
	Bulk                // snapshots
)

// The pool counts time in sweeps, so that a process that was itself stopped
// for a while does not blame its peers.
const (
	sweepEvery   = time.Second
	unusedSweeps = 60
)

// Pool shares connections to peers. It is safe for concurrent use.
type Pool struct {
	tls    *TLS
	dial   Dialer
	ctx    context.Context
	cancel context.CancelFunc
	tasks  sync.WaitGroup

	mu      sync.Mutex
	entries map[route]*entry // nil once closed
}

type route struct {
	address string
	lane    Lane
}

type entry struct {
	conn    *grpc.ClientConn
	release func()
	users   atomic.Int64
	unused  int // sweeps since the last use; guarded by Pool.mu
	socket  atomic.Pointer[watchedConn]
}

// NewPool returns a pool. A nil TLS is plaintext, and a nil Dialer is TCP.
func NewPool(t *TLS, dial Dialer) *Pool {
	if dial == nil {
		dial = func(ctx context.Context, address string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", address)
		}
	}
	p := &Pool{tls: t, dial: dial, entries: map[route]*entry{}}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	p.tasks.Go(p.sweepUntilClosed)
	return p
}

// TLS returns the certificates that the pool dials with, or nil.
func (p *Pool) TLS() *TLS { return p.tls }

// Conn returns the connection to address on a lane, without waiting for it to
// be established. It stays usable until release, which must be called once.
func (p *Pool) Conn(address string, lane Lane) (conn *grpc.ClientConn, release func(), err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.entries == nil {
		return nil, nil, ErrClosed
	}
	e := p.entries[route{address, lane}]
	if e == nil {
		if e, err = p.open(address); err != nil {
			return nil, nil, fmt.Errorf("connect to %s: %w", address, err)
		}
		p.entries[route{address, lane}] = e
	}
	e.users.Add(1)
	e.unused = 0
	return e.conn, e.release, nil
}

func (p *Pool) open(address string) (e *entry, err error) {
	e = new(entry)
	e.release = func() { e.users.Add(-1) }
	e.conn, err = grpc.NewClient("passthrough:///"+url.PathEscape(address),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
			raw, err := p.dial(ctx, address)
			if err != nil {
				return nil, err
			}
			socket := &watchedConn{Conn: raw}
			e.socket.Store(socket)
			return socket, nil
		}),
		grpc.WithAuthority(address),
		grpc.WithTransportCredentials(p.tls.credentials()),
		grpc.WithNoProxy(),
		grpc.WithDisableServiceConfig(),
		grpc.WithIdleTimeout(0),
		grpc.WithStaticStreamWindowSize(streamWindow),
		grpc.WithStaticConnWindowSize(connWindow),
		grpc.WithMaxHeaderListSize(maxHeaders),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(MaxMessage), grpc.MaxCallSendMsgSize(MaxMessage)),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, Timeout: 10 * time.Second}),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: 500 * time.Millisecond},
			MinConnectTimeout: 2 * time.Second,
		}),
	)
	return e, err
}

// Forget closes a connection that has failed and that nobody is using. A caller
// that will not be back soon thus stops the redialing, and gets a fresh attempt
// next time in place of the old error.
func (p *Pool) Forget(address string, lane Lane) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if e := p.entries[route{address, lane}]; e != nil && e.users.Load() == 0 && e.conn.GetState() == connectivity.TransientFailure {
		delete(p.entries, route{address, lane})
		p.tasks.Go(e.close)
	}
}

// Close closes every connection, in use or not.
func (p *Pool) Close() {
	p.cancel()
	p.mu.Lock()
	entries := p.entries
	p.entries = nil
	p.mu.Unlock()
	for _, e := range entries {
		p.tasks.Go(e.close)
	}
	p.tasks.Wait()
}

// close cuts the socket first, or gRPC would wait to say goodbye to a frozen peer.
func (e *entry) close() {
	if socket := e.socket.Load(); socket != nil {
		_ = socket.Close()
	}
	_ = e.conn.Close()
}

func (p *Pool) sweepUntilClosed() {
	ticker := time.NewTicker(sweepEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			p.sweep()
		case <-p.ctx.Done():
			return
		}
	}
}

func (p *Pool) sweep() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for route, e := range p.entries {
		if e.users.Load() == 0 {
			e.unused++
		}
		// gRPC redials a failed connection for as long as it is kept.
		if e.unused > unusedSweeps || e.unused > 1 && e.conn.GetState() == connectivity.TransientFailure {
			delete(p.entries, route)
			p.tasks.Go(e.close)
			continue
		}
		p.watch(e, route.lane)
	}
}
