// Package chordal runs a node of a sharded, durable key-value store inside your program.
//
// Nodes form a Chord ring, and each shard is a Raft group of a few of them. Any
// node serves every key, linearizably, and a write returns once a majority of its
// shard has synced it. Nodes opened here and nodes run by "chordal serve" can
// share a ring.
//
// Keys are any bytes, up to 16 KiB, and values up to 16 MiB. Every change gives
// a key a higher version than it ever had, even after a delete, so a version
// serves as a fencing token.
package chordal

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/chordal/chordal/internal/report"
	"github.com/chordal/chordal/internal/server"
)

// Store is a running node, and through it the whole store. It is safe for concurrent use.
type Store struct {
	server *server.Server
}

// Open starts a node and waits until it can serve keys. Founders wait for each
// other, so open them side by side. If ctx ends first, the error says what the
// node was waiting for. ctx has no effect once Open has returned.
func Open(ctx context.Context, config Config) (*Store, error) {
	network, nodeConfig, err := config.split()
	if err != nil {
		if config.Listener != nil {
			_ = config.Listener.Close()
		}
		return nil, fmt.Errorf("%w: %w", ErrConfig, err)
	}
	s, err := server.Listen(network)
	if err == nil {
		err = s.Start(nodeConfig)
	}
	if err != nil {
		return nil, explainSetting(err)
	}
	if err := s.Node.WaitReady(ctx); err != nil {
		if ctx.Err() != nil { // ask again, for the latest reason
			err = fmt.Errorf("%w: %w", ctx.Err(), cmp.Or(s.Node.Ready(ctx), ErrUnavailable))
		}
		return nil, errors.Join(err, s.Close())
	}
	return &Store{s}, nil
}

// Addr returns the address that peers dial, for another node's [Config.Join].
func (s *Store) Addr() string { return s.server.Addresses().Advertise }

// Close hands over the node's leaderships and stops it, leaving no goroutine.
// The node stays a member: open its directory again to bring it back.
func (s *Store) Close() error { return s.server.Close() }

// Leave hands over the node's replicas and closes it for good. If it fails, or
// ctx ends first, the node stays in the ring.
func (s *Store) Leave(ctx context.Context) error {
	if s.stopped() {
		return ErrClosed
	}
	if err := s.server.Node.Leave(ctx, func(report.Leave) {}); err != nil {
		return err
	}
	return s.Close()
}

// Done is closed once the node has stopped: it was closed, left the ring, or failed.
func (s *Store) Done() <-chan struct{} { return s.server.Done() }

// Err returns the failure that stopped the node, such as a full disk, or else nil.
func (s *Store) Err() error { return s.server.Err() }

func (s *Store) stopped() bool {
	select {
	case <-s.Done():
		return true
	default:
		return false
	}
}
