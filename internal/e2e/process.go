//go:build unix

package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/chordal/chordal/internal/node/nodetest"
	"github.com/chordal/chordal/internal/report"
)

// Node is a data directory and its addresses, on which a process may be running.
type Node struct {
	Dir                        string
	Peer, Redis, Cluster, HTTP string
	// Launcher comes before the program on the command line, and must exec it.
	Launcher []string
	// Dial reaches the node's client addresses.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)

	t       testing.TB
	program string
	log     string
	cmd     *exec.Cmd
	exited  chan struct{}
}

// Start runs `chordal serve` with the node's directory and addresses, and any more flags.
func (n *Node) Start(flags ...string) {
	n.t.Helper()
	log, err := os.OpenFile(n.log, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		n.t.Fatal(err)
	}
	defer log.Close()
	args := slices.Concat(n.Launcher, []string{n.program, "serve", "--data", n.Dir, "--listen", n.Peer, "--redis", n.Redis, "--cluster", n.Cluster, "--http", n.HTTP}, flags)
	cmd, exited := exec.Command(args[0], args[1:]...), make(chan struct{})
	cmd.Stderr = log
	if err := cmd.Start(); err != nil {
		n.t.Fatal(err)
	}
	n.cmd, n.exited = cmd, exited
	go func() {
		_ = cmd.Wait() // Wait reports the status
		close(exited)
	}()
	n.t.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have ended already
		<-exited
	})
}

// Running reports whether a process has been started, and has not ended since.
func (n *Node) Running() bool {
	select {
	case <-n.exited:
		return false
	default:
		return n.cmd != nil
	}
}

// PID returns the id of the latest process.
func (n *Node) PID() int { return n.cmd.Process.Pid }

// Signal sends the process a signal.
func (n *Node) Signal(s syscall.Signal) {
	n.t.Helper()
	if err := n.cmd.Process.Signal(s); err != nil {
		n.t.Fatalf("%v to %s: %v", s, n.Peer, err)
	}
}

// Wait returns the exit status, which is -1 after a fatal signal.
func (n *Node) Wait() int {
	n.t.Helper()
	select {
	case <-n.exited:
	case <-time.After(nodetest.Patience):
		n.t.Fatalf("%s has not stopped", n.Peer)
	}
	return n.cmd.ProcessState.ExitCode()
}

// Kill is kill -9, of all the nodes at once.
func Kill(nodes ...*Node) {
	for _, n := range nodes {
		n.Signal(syscall.SIGKILL)
	}
	for _, n := range nodes {
		n.Wait()
	}
}

// Log returns what all of the node's processes have written to standard error.
func (n *Node) Log() string {
	text, _ := os.ReadFile(n.log) // there is none before the first start
	return string(text)
}

// Client returns a Redis client that never resends, so a test sees every error.
func (n *Node) Client() *redis.Client {
	c := redis.NewClient(&redis.Options{Addr: n.Redis, Dialer: n.Dial, MaxRetries: -1, PoolSize: 32, ReadTimeout: nodetest.Patience})
	n.t.Cleanup(func() { _ = c.Close() })
	return c
}

// Survey returns the ring as the node sees it now. A shared survey may be from before a kill.
func (n *Node) Survey() (ring report.Ring, err error) {
	err = n.GetJSON("/v1/ring?fresh=true", &ring)
	return ring, err
}

// Request returns the body of the node's reply to an HTTP request, which must succeed.
func (n *Node) Request(method, path, body string) (string, error) {
	request, err := http.NewRequest(method, "http://"+n.HTTP+path, strings.NewReader(body))
	if err != nil {
		return "", err
	}
	client := http.Client{Transport: &http.Transport{DialContext: n.Dial, DisableKeepAlives: true}, Timeout: nodetest.Patience}
	response, err := client.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode >= http.StatusMultipleChoices {
		err = fmt.Errorf("%s %s: %s: %s", method, path, response.Status, reply)
	}
	return string(reply), err
}

// GetJSON decodes the node's reply to a GET.
func (n *Node) GetJSON(path string, into any) error {
	reply, err := n.Request(http.MethodGet, path, "")
	if err != nil {
		return err
	}
	return json.Unmarshal([]byte(reply), into)
}

// AwaitSurvey waits for a survey that finds so many members and passes a check.
func (n *Node) AwaitSurvey(what string, members int, ok func(report.Ring) bool) (ring report.Ring) {
	n.t.Helper()
	nodetest.Await(n.t, what, func() (err error) {
		if ring, err = n.Survey(); err == nil && (len(ring.Members) != members || !ok(ring)) {
			err = fmt.Errorf("%d of %d members, shards %+v, %s: %s", len(ring.Members), members, ring.Shards, ring.Verdict, ring.Reason)
		}
		return err
	})
	return ring
}
