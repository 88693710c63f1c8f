// Package httpapi serves a node's HTTP API, dashboard and metrics. openapi.yaml
// describes the routes.
package httpapi

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/metrics"
	"github.com/chordal/chordal/internal/report"
)

// Where the API is, unless the user says otherwise.
const (
	DefaultAddress = "127.0.0.1:7480"
	DefaultPort    = 7480
)

const (
	maxConnections = 2048
	maxHeaderBytes = 64 << 10 // fits the longest key, with every byte escaped
	idleTimeout    = time.Minute
	requestTimeout = 10 * time.Minute
	// closeGrace exceeds the time in which the store answers.
	closeGrace = 5 * time.Second
)

// Node is what the routes ask of a node.
type Node interface {
	kv.Backend
	Ready(context.Context) error
	Report() report.Node
	Survey(context.Context) (report.Ring, error)
	Lookup(ctx context.Context, key []byte) (report.Lookup, error)
	Leave(ctx context.Context, progress func(report.Leave)) error
	PlanRecovery(context.Context) (report.Recovery, error)
	Recover(ctx context.Context, token string) (report.Recovery, error)
}

// Config describes a Server. The fields down to Logger are required.
type Config struct {
	Node       Node
	ErrRefused error // what the node's error wraps when it declines to leave or recover
	Budget     *kv.Budget
	Metrics    *metrics.Metrics
	Logger     *slog.Logger

	Password string
	Hosts    []string    // names in lower case that the node answers to, beside localhost
	TLS      *tls.Config // nil is plaintext
	// Pprof, unless nil, serves /debug/pprof/. The program supplies it, because
	// importing net/http/pprof here would expose profiles in every user of the library.
	Pprof http.Handler
}

// Server is one node's HTTP server.
type Server struct {
	config    Config
	routes    []route
	surveys   surveys
	importing chan struct{} // held by the one import that is being parsed and stored
	http      http.Server

	closing context.Context // ends the requests that could run for long
	close   context.CancelFunc

	connections sync.WaitGroup
	silent      sync.Map // the connections that have yet to send a request
}

// NewServer returns a server that is not yet listening.
func NewServer(config Config) *Server {
	s := &Server{config: config, importing: make(chan struct{}, 1)}
	s.closing, s.close = context.WithCancel(context.Background())
	s.surveys = surveys{run: config.Node.Survey, ctx: s.closing}
	s.routes = s.newRoutes()
	s.http = http.Server{
		Handler:        http.HandlerFunc(s.serveHTTP),
		MaxHeaderBytes: maxHeaderBytes,
		ReadTimeout:    patience, // for the headers; an exchange extends both as bytes move
		WriteTimeout:   patience,
		IdleTimeout:    idleTimeout,
		ConnState:      s.track,
		// Otherwise any stranger could fill the log with failed handshakes.
		ErrorLog: slog.NewLogLogger(config.Logger.Handler(), slog.LevelDebug),
	}
	return s
}

// Serve answers requests until Close, and then returns nil. It closes l.
func (s *Server) Serve(l net.Listener) error {
	l = netutil.LimitListener(l, maxConnections)
	if s.config.TLS != nil {
		l = tls.NewListener(l, s.config.TLS) // without HTTP/2, so that a connection is one request at a time
	}
	if err := s.http.Serve(l); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func (s *Server) track(conn net.Conn, state http.ConnState) {
	if state == http.StateNew {
		s.connections.Add(1)
		s.silent.Store(conn, nil)
		return
	}
	s.silent.Delete(conn)
	if state == http.StateClosed {
		s.connections.Done()
	}
}

// Close lets the requests in progress finish, for a few seconds, and returns
// once no handler runs.
func (s *Server) Close() error {
	s.close()
	// Browsers open spare connections, and Shutdown would wait for them.
	for conn := range s.silent.Range {
		_ = conn.(net.Conn).Close()
	}
	ctx, cancel := context.WithTimeout(context.Background(), closeGrace)
	defer cancel()
	err := s.http.Shutdown(ctx)
	if err != nil {
		err = s.http.Close()
	}
	s.connections.Wait()
	s.surveys.wg.Wait()
	return err
}
