//go:build system && linux

package e2e

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/chordal/chordal/internal/node/nodetest"
)

// run runs a command, none of whose arguments has a space.
func run(t testing.TB, format string, args ...any) {
	t.Helper()
	words := strings.Fields(fmt.Sprintf(format, args...))
	if out, err := exec.Command(words[0], words[1:]...).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s(this test needs root, iproute2 and nftables)", words, err, out)
	}
}

// lan is a ring whose nodes each have a network namespace. A bridge in one more
// joins them, and nothing joins them to the machine's own network.
type lan struct {
	*Ring
	namespace map[*Node]string
}

// newLAN founds a ring in which every node has every shard, so that a minority has no shard's majority.
func newLAN(t testing.TB) lan {
	l := lan{New(t, program, 5), map[*Node]string{}}
	add := func(name string) string {
		run(t, "ip netns add %s", name)
		t.Cleanup(func() { run(t, "ip netns delete %s", name) })
		return name
	}
	hub := add(fmt.Sprintf("chordal-%08x", rand.Uint32()))
	run(t, "ip -n %s link add name hub up type bridge", hub)
	for i, n := range l.Nodes {
		name, host := add(fmt.Sprint(hub, "-", i)), fmt.Sprint("192.0.2.", i+1)
		run(t, "ip -n %s link add name port%d up master hub type veth peer name eth0 netns %s", hub, i, name)
		run(t, "ip -n %s address add %s/24 dev eth0", name, host)
		run(t, "ip -n %s link set eth0 up", name)
		run(t, "ip -n %s link set lo up", name)
		_, port, _ := net.SplitHostPort(n.Peer)
		n.Peer, n.Launcher, n.Dial = net.JoinHostPort(host, port), []string{"ip", "netns", "exec", name}, dialIn(name)
		l.namespace[n] = name
	}
	l.Found("--insecure", "--replicas", "5")
	return l
}

func dialIn(namespace string) func(context.Context, string, string) (net.Conn, error) {
	enter := func() error {
		f, err := os.Open("/run/netns/" + namespace)
		if err != nil {
			return err
		}
		defer f.Close()
		return unix.Setns(int(f.Fd()), unix.CLONE_NEWNET)
	}
	return func(ctx context.Context, network, address string) (conn net.Conn, err error) {
		done := make(chan struct{})
		go func() {
			defer close(done)
			runtime.LockOSThread() // for good, so that the thread ends with the goroutine
			if err = enter(); err == nil {
				conn, err = new(net.Dialer).DialContext(ctx, network, address)
			}
		}()
		<-done
		return conn, err
	}
}

// partition silently drops every packet between two nodes and the other three,
// and returns when each side has become a ring.
func (l lan) partition() (minority, majority []*Node) {
	minority, majority = l.Nodes[:2], l.Nodes[2:]
	drop := func(at, from []*Node) {
		for _, n := range at {
			rules := "add table ip cut; add chain ip cut in { type filter hook input priority 0; }"
			for _, other := range from {
				host, _, _ := net.SplitHostPort(other.Peer)
				rules += "; add rule ip cut in ip saddr " + host + " drop"
			}
			run(l.t, "ip netns exec %s nft %s", l.namespace[n], rules)
		}
	}
	drop(minority, majority)
	drop(majority, minority)
	awaitRingOf(minority[0], len(minority))
	awaitRingOf(majority[0], len(majority))
	return minority, majority
}

func (l lan) heal() {
	for _, n := range l.Nodes {
		run(l.t, "ip netns exec %s nft delete table ip cut", l.namespace[n])
	}
}

func TestSystemPartitionMakesTwoRingsThatMerge(t *testing.T) {
	l := newLAN(t)
	files := goSources(t, 50)
	before, during := files[:len(files)/2], files[len(files)/2:]
	storeFiles(t, l.Nodes[0], before)
	c := count(t, l.Nodes...)

	minority, majority := l.partition()
	// Until its silent connections are cut, a node sends writes into them, and cannot know their fate.
	var refused []string
	nodetest.Await(t, "the minority to say that a write did not happen", func() error {
		if refused = checkRefuses(t, minority[0]); len(refused) == 0 {
			return errors.New("every outcome is unknown")
		}
		return nil
	})
	storeFiles(t, majority[0], during)

	l.heal()
	l.AwaitHealthy()
	c.check(minority[1])
	checkFiles(t, minority[0], files)
	checkAbsent(t, majority[0], refused)
}
