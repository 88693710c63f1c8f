//go:build unix

// Package e2e runs rings of real processes of the built program, for tests.
package e2e

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/chordal/chordal/internal/report"
)

// Build builds the program into a directory, and returns its path.
func Build(dir string) (string, error) {
	program := filepath.Join(dir, "chordal")
	if out, err := exec.Command("go", "build", "-o", program, "github.com/chordal/chordal/cmd/chordal").CombinedOutput(); err != nil {
		return "", fmt.Errorf("building the program: %w\n%s", err, out)
	}
	return program, nil
}

// Ring is a test's nodes. Their processes end with the test, and their logs are shown if it fails.
type Ring struct {
	Nodes []*Node

	t       testing.TB
	program string
}

// New returns a ring of nodes that have not been started.
func New(t testing.TB, program string, nodes int) *Ring {
	r := &Ring{t: t, program: program}
	for range nodes {
		r.Add()
	}
	return r
}

// Launch builds the program and founds a ring, for a test that has no use for a second.
func Launch(t testing.TB, founders int, flags ...string) *Ring {
	t.Helper()
	program, err := Build(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	return New(t, program, founders).Found(flags...)
}

// Add adds a node on loopback, and does not start it.
func (r *Ring) Add() *Node {
	dir := r.t.TempDir()
	n := &Node{t: r.t, program: r.program, Dir: filepath.Join(dir, "data"), log: filepath.Join(dir, "log"), Dial: new(net.Dialer).DialContext}
	host := "127.0.0.1"
	if runtime.GOOS == "linux" { // on an address of its own, nothing takes a node's ports while it is down
		host = fmt.Sprintf("127.%d.%d.%d", 64+rand.IntN(64), rand.IntN(256), 1+rand.IntN(254))
	}
	for _, address := range []*string{&n.Peer, &n.Redis, &n.Cluster, &n.HTTP} {
		l, err := net.Listen("tcp", host+":0")
		if err != nil {
			r.t.Fatal(err)
		}
		defer l.Close()
		*address = l.Addr().String()
	}
	r.t.Cleanup(func() {
		if log := n.Log(); r.t.Failed() {
			r.t.Logf("the log of %s ends:\n%s", n.Peer, log[max(0, len(log)-2000):])
		}
	})
	r.Nodes = append(r.Nodes, n)
	return n
}

// Found starts every node as a founder, and waits until the ring is healthy.
func (r *Ring) Found(flags ...string) *Ring {
	r.t.Helper()
	var base []string
	for _, n := range r.Nodes {
		base = append(base, n.Peer)
	}
	for _, n := range r.Nodes {
		n.Start(append([]string{"--base", strings.Join(base, ",")}, flags...)...)
	}
	r.AwaitHealthy()
	return r
}

// Join starts one more node, and does not wait for it.
func (r *Ring) Join(flags ...string) *Node {
	r.t.Helper()
	known, n := r.Running()[0], r.Add()
	n.Start(append([]string{"--join", known.Peer}, flags...)...)
	return n
}

// Running returns the nodes whose processes are running.
func (r *Ring) Running() []*Node {
	return slices.DeleteFunc(slices.Clone(r.Nodes), func(n *Node) bool { return !n.Running() })
}

// AwaitHealthy waits until the running nodes make an ideal ring, with every shard whole and at its successors.
func (r *Ring) AwaitHealthy() report.Ring {
	r.t.Helper()
	running := r.Running()
	return running[0].AwaitSurvey("a healthy ring", len(running), func(ring report.Ring) bool { return ring.Verdict == report.Healthy })
}

// Busiest returns the node that leads the most shards, and the other running nodes.
func (r *Ring) Busiest() (leader *Node, others []*Node) {
	r.t.Helper()
	most := slices.MaxFunc(r.AwaitHealthy().Members, func(a, b report.Node) int { return a.Leads - b.Leads })
	others = r.Running()
	i := slices.IndexFunc(others, func(n *Node) bool { return n.Peer == most.Address })
	leader = others[i]
	return leader, slices.Delete(others, i, i+1)
}
