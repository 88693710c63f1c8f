// Package apitest is a node without a ring, for testing the HTTP API and its clients.
package apitest

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chordal/chordal/internal/httpapi"
	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/kv/kvtest"
	"github.com/chordal/chordal/internal/metrics"
	"github.com/chordal/chordal/internal/report"
)

// ErrRefused is how a Node declines.
var ErrRefused = errors.New("refused")

// Node keeps its keys in memory. Set its fields before it is served.
type Node struct {
	*kvtest.Backend
	Ring     report.Ring
	Plan     report.Recovery
	NotReady error
	OnLeave  func(context.Context, func(report.Leave)) error

	Recovered atomic.Bool
}

// NewNode returns a healthy node whose reports use every field.
func NewNode() *Node {
	peer := report.Peer{ID: "00000000000000aa", Address: "a.example:7400"}
	peers := []report.Peer{peer}
	return &Node{
		Backend: kvtest.New(),
		Ring: report.Ring{
			Members: []report.Node{{
				ID: peer.ID, Address: peer.Address, Successors: peers, Fingers: peers, Violations: []string{},
				Waiting: "nobody", Founder: true, Redis: "a.example:6379", HTTP: "a.example:7480",
			}},
			Ideal: true, Valid: true, Covered: true, Successors: 2, Verdict: report.Healthy, Reason: "all is well",
			Violations: []string{}, Notes: []string{},
			ShardList: []report.Shard{{Start: peer.ID, End: peer.ID, State: report.ShardHealthy, Leader: &peer, Replicas: peers}},
		},
		Plan: report.Recovery{
			Token:  "plan",
			Shards: []report.LostShard{{Shard: 3, At: peer, LastWrite: time.Unix(1896091200, 0)}, {Shard: 4, At: peer, Empty: true}},
			Ban:    []report.LostNode{{Node: "00000000000000bb", Address: "b.example:7400"}},
		},
		OnLeave: func(_ context.Context, progress func(report.Leave)) error {
			progress(report.Leave{Total: 2, Remaining: 1})
			return nil
		},
	}
}

// Config returns config with its required fields set, for this node.
func (n *Node) Config(config httpapi.Config) httpapi.Config {
	config.Node, config.ErrRefused, config.Budget = n, ErrRefused, kv.NewBudget()
	config.Metrics, config.Logger = metrics.New(), slog.New(slog.DiscardHandler)
	return config
}

// Serve serves the node on loopback until the test ends, and returns the address.
func (n *Node) Serve(t *testing.T, config httpapi.Config) string {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	n.ServeOn(t, l, config)
	return l.Addr().String()
}

// ServeOn serves the node on l until the test ends.
func (n *Node) ServeOn(t *testing.T, l net.Listener, config httpapi.Config) *httpapi.Server {
	s, served := httpapi.NewServer(n.Config(config)), make(chan error, 1)
	go func() { served <- s.Serve(l) }()
	t.Cleanup(func() {
		if err := errors.Join(s.Close(), <-served); err != nil {
			t.Error(err)
		}
	})
	return s
}

// Ready implements httpapi.Node.
func (n *Node) Ready(context.Context) error { return n.NotReady }

// Report implements httpapi.Node.
func (n *Node) Report() report.Node { return n.Ring.Members[0] }

// Survey implements httpapi.Node.
func (n *Node) Survey(context.Context) (report.Ring, error) { return n.Ring, n.NotReady }

// Lookup implements httpapi.Node.
func (n *Node) Lookup(_ context.Context, key []byte) (report.Lookup, error) {
	peers := n.Report().Successors
	return report.Lookup{Position: keyspace.Position(key).String(), Successor: peers[0], Path: peers, Replicas: peers, Leader: &peers[0]}, nil
}

// Leave implements httpapi.Node.
func (n *Node) Leave(ctx context.Context, progress func(report.Leave)) error {
	return n.OnLeave(ctx, progress)
}

// PlanRecovery implements httpapi.Node.
func (n *Node) PlanRecovery(context.Context) (report.Recovery, error) { return n.Plan, nil }

// Recover implements httpapi.Node.
func (n *Node) Recover(_ context.Context, token string) (report.Recovery, error) {
	if token != n.Plan.Token {
		return report.Recovery{}, fmt.Errorf("%w: the plan has changed", ErrRefused)
	}
	n.Recovered.Store(true)
	return n.Plan, nil
}
