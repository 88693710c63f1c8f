// Package resp serves the store to Redis clients, in RESP2 and RESP3.
//
// A connection has one goroutine. It parses whatever has arrived into a batch,
// sends each shard its part, waits for all, and writes the replies at once.
package resp

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/metrics"
)

// Config describes a Server. Only Backend is required.
type Config struct {
	Backend  kv.Backend
	Password string     // empty lets anyone in
	Budget   *kv.Budget // shared with the node's other servers
	Metrics  *metrics.Metrics
	Logger   *slog.Logger
	Version  string
	// Cluster, unless nil, makes this the port for cluster-aware clients.
	Cluster Cluster
}

// bounds are the limits that tests shrink.
type bounds struct {
	connections int
	authTime    time.Duration // from connecting to authenticating
	backlog     int           // bytes of replies unread, before commands wait
	readAhead   int           // bytes of commands waiting, before the client does
	stall       time.Duration // for which a client that we can only wait for may read nothing
	grace       time.Duration // for Close; longer than the backend takes to answer
}

// Server answers Redis clients.
type Server struct {
	config   Config
	bounds   bounds
	password [sha256.Size]byte
	commands map[string]*command
	unknown  *command // stands for every other, in metrics
	routes   routes
	started  time.Time
	batches  sync.Pool
	buffers  sync.Pool
	serving  sync.WaitGroup
	closing  chan struct{}

	mu        sync.Mutex
	listeners []net.Listener
	conns     map[*conn]struct{}
	lastID    int64
	warned    time.Time
}

// NewServer returns a server that is not listening yet.
func NewServer(config Config) *Server {
	if config.Budget == nil {
		config.Budget = kv.NewBudget()
	}
	if config.Metrics == nil {
		config.Metrics = metrics.New()
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	s := &Server{
		config: config,
		bounds: bounds{
			connections: 10_000, authTime: time.Minute,
			backlog: 16 << 20, readAhead: 64 << 20, stall: 30 * time.Second, grace: 5 * time.Second,
		},
		password: sha256.Sum256([]byte(config.Password)),
		commands: map[string]*command{},
		unknown:  &command{name: "unknown"},
		started:  time.Now(),
		batches:  sync.Pool{New: func() any { return new(batch) }},
		buffers:  sync.Pool{New: func() any { return new([]byte) }},
		closing:  make(chan struct{}),
		conns:    map[*conn]struct{}{},
	}
	s.unknown.instrument(config.Metrics)
	for _, cmd := range commands() {
		cmd.instrument(config.Metrics)
		s.commands[cmd.name] = cmd
	}
	return s
}

// Serve answers the listener's connections until Close, and then returns nil.
func (s *Server) Serve(listener net.Listener) error {
	s.mu.Lock()
	s.listeners = append(s.listeners, listener)
	s.mu.Unlock()
	defer listener.Close()
	for !s.closed() {
		socket, err := listener.Accept()
		switch {
		case err == nil:
			s.start(socket)
		case s.closed():
		case errors.Is(err, net.ErrClosed):
			return fmt.Errorf("serve Redis clients: %w", err)
		default: // out of file descriptors, most likely, which passes
			s.warn("cannot accept a Redis client", "error", err)
			time.Sleep(50 * time.Millisecond)
		}
	}
	return nil
}

// refusing is how many connections past the limit may stay to be told so.
const refusing = 64

func (s *Server) start(socket net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed() || len(s.conns) >= s.bounds.connections+refusing {
		socket.Close()
		return
	}
	s.lastID++
	c, admitted := newConn(s, socket, s.lastID), len(s.conns) < s.bounds.connections
	s.conns[c] = struct{}{}
	s.serving.Go(func() {
		c.serve(admitted)
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.conns, c)
	})
}

// Close stops listening, answers the commands that are running, and returns
// once every connection has ended. Clients get five seconds to read their replies.
func (s *Server) Close() error {
	s.mu.Lock()
	if !s.closed() {
		close(s.closing)
	}
	for _, listener := range s.listeners {
		listener.Close()
	}
	s.mu.Unlock()
	s.eachConn((*conn).interrupt)
	late := time.AfterFunc(s.bounds.grace, func() { s.eachConn((*conn).abort) })
	defer late.Stop()
	s.serving.Wait()
	return nil
}

func (s *Server) closed() bool {
	select {
	case <-s.closing:
		return true
	default:
		return false
	}
}

func (s *Server) eachConn(f func(*conn)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.conns {
		f(c)
	}
}

// warn logs at most once a second, since clients can cause it at will.
func (s *Server) warn(message string, args ...any) {
	s.mu.Lock()
	due := time.Since(s.warned) >= time.Second
	if due {
		s.warned = time.Now()
	}
	s.mu.Unlock()
	if due {
		s.config.Logger.Warn(message, args...)
	}
}
