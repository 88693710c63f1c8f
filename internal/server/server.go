// Package server puts a node on the network: it binds the ports, keeps them
// closed by default, and serves clients over the Redis protocol and HTTP.
package server

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"

	"github.com/chordal/chordal/internal/httpapi"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/metrics"
	"github.com/chordal/chordal/internal/node"
	"github.com/chordal/chordal/internal/resp"
)

// Server is a node with its ports. Listen makes one and Start runs it, so that
// founders can learn each other's ports in between.
type Server struct {
	// Node and Budget are set by Start.
	Node   *node.Node
	Budget *kv.Budget

	config                      Config
	hosts                       []string
	peers, redis, cluster, http port

	services []service
	running  sync.WaitGroup

	stopping sync.Once
	done     chan struct{}
	err      error // why it stopped by itself
	closeErr error
}

// service answers clients on one port.
type service interface {
	Serve(net.Listener) error
	Close() error
}

// Start runs a node with config, whose network settings it fills in. It returns
// at once, and closes the server if it fails.
func (s *Server) Start(config node.Config) error {
	addresses := s.Addresses()
	config.Listener, config.TLS, config.Advertise = s.peers.Listener, s.config.TLS, addresses.Advertise
	config.Redis, config.Cluster, config.HTTP = addresses.Redis, addresses.Cluster, addresses.HTTP
	config.Metrics = metrics.New()
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	if config.TLS != nil {
		if err := config.TLS.Covers(config.Advertise); err != nil {
			s.stop(nil)
			return &SettingError{"tls-cert", err}
		}
	}
	n, err := node.Start(config)
	if err != nil {
		s.stop(nil)
		return err
	}
	s.Node, s.Budget = n, kv.NewBudget()
	for _, p := range s.ports() {
		if p.exposed {
			config.Logger.Warn("listening beyond loopback without protection", "port", p.setting, "address", p.normal)
		}
	}
	s.serveClients(config)
	return nil
}

func (s *Server) serveClients(config node.Config) {
	var secure *tls.Config
	if s.config.TLSClients {
		secure = s.config.TLS.ServerConfig()
	}
	failed := make(chan error, len(s.ports()))
	serve := func(p *port, service service, l net.Listener) {
		s.services = append(s.services, service)
		s.running.Go(func() {
			if err := service.Serve(l); err != nil {
				failed <- fmt.Errorf("serving %s: %w", p.setting, err)
			}
		})
	}
	for _, p := range []*port{&s.redis, &s.cluster} {
		if p.Listener == nil {
			continue
		}
		redis := resp.Config{
			Backend: s.Node, Budget: s.Budget, Metrics: config.Metrics, Logger: config.Logger,
			Password: s.config.Password, Version: s.config.Version,
		}
		if p == &s.cluster {
			redis.Cluster = s.Node
		}
		l := p.Listener
		if secure != nil {
			l = tls.NewListener(l, secure)
		}
		serve(p, resp.NewServer(redis), l)
	}
	if s.http.Listener != nil {
		serve(&s.http, httpapi.NewServer(httpapi.Config{
			Node: s.Node, ErrRefused: node.ErrRefused, Budget: s.Budget, Metrics: config.Metrics, Logger: config.Logger,
			Password: s.config.Password, TLS: secure, Pprof: s.config.Pprof,
			Hosts: append(s.hosts, hostOf(config.Advertise), hostOf(config.HTTP)),
		}), s.http.Listener)
	}
	s.running.Go(func() {
		select {
		case <-s.Node.Done():
			s.stop(s.Node.Err())
		case err := <-failed:
			s.stop(err)
		case <-s.done:
		}
	})
}

// stop lets clients have their answers, a leave's among them, and then stops the node.
func (s *Server) stop(cause error) {
	s.stopping.Do(func() {
		errs := make([]error, len(s.services))
		var closing sync.WaitGroup
		for i, service := range s.services {
			closing.Go(func() { errs[i] = service.Close() })
		}
		closing.Wait()
		if s.Node != nil {
			errs = append(errs, s.Node.Close())
		}
		s.unbind()
		s.err, s.closeErr = cause, errors.Join(errs...)
		close(s.done)
	})
}

// Done is closed once the server has stopped, by Close or by itself.
func (s *Server) Done() <-chan struct{} { return s.done }

// Err returns the failure that stopped the server. It is nil while the server
// runs, and after Close or a leave.
func (s *Server) Err() error {
	select {
	case <-s.done:
		return s.err
	default:
		return nil
	}
}

// Close stops the server and waits for its goroutines. It may be called again.
func (s *Server) Close() error {
	s.stop(nil)
	s.running.Wait()
	return s.closeErr
}
