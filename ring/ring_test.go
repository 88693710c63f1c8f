package ring_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/chordal/chordal/internal/certs"
	"github.com/chordal/chordal/internal/member"
	"github.com/chordal/chordal/internal/peer"
	"github.com/chordal/chordal/ring"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func listen() net.Listener { return must(net.Listen("tcp", "127.0.0.1:0")) }

func start(t *testing.T, config ring.Config) *ring.Node {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	node, err := ring.Start(ctx, config)
	if err != nil {
		t.Error(err)
		return nil
	}
	t.Cleanup(func() { node.Close() })
	return node
}

// found starts three founders, each of which spells the base in its own way.
func found(t *testing.T, adjust func(i int, c *ring.Config)) []*ring.Node {
	t.Helper()
	listeners, nodes := []net.Listener{listen(), listen(), listen()}, make([]*ring.Node, 3)
	var founding sync.WaitGroup
	for i, spelling := range []string{"127.0.0.1:%d", " LOCALHOST:%d ", "http://127.0.0.1:%d/"} {
		config := ring.Config{Listener: listeners[i], Label: fmt.Sprint("label ", i)}
		for _, l := range listeners {
			config.Base = append(config.Base, fmt.Sprintf(spelling, l.Addr().(*net.TCPAddr).Port))
		}
		if adjust != nil {
			adjust(i, &config)
		}
		founding.Go(func() { nodes[i] = start(t, config) })
	}
	if founding.Wait(); t.Failed() {
		t.FailNow()
	}
	return nodes
}

// awaitAgreement waits until each key is in one node's arc, and all name that node its owner.
func awaitAgreement(t *testing.T, nodes ...*ring.Node) {
	t.Helper()
	agreed := func(key string) bool {
		var claims []ring.Member
		for _, n := range nodes {
			if arc, ok := n.Arc(); ok && arc.Contains(key) {
				claims = append(claims, n.Self())
			}
		}
		return len(claims) == 1 && !slices.ContainsFunc(nodes, func(n *ring.Node) bool {
			owner, err := n.Owner(t.Context(), key)
			return err != nil || owner != claims[0]
		})
	}
	deadline := time.Now().Add(time.Minute)
	for i := range 50 {
		for !agreed(fmt.Sprint("key ", i)) {
			if time.Sleep(10 * time.Millisecond); time.Now().After(deadline) {
				t.Fatalf("no agreement on key %d", i)
			}
		}
	}
}

func TestOwnershipFollowsMembership(t *testing.T) {
	t.Parallel()
	nodes := found(t, nil)
	awaitAgreement(t, nodes...)
	arcs := make(chan ring.Arc, 100)
	var watching sync.WaitGroup
	for _, n := range nodes {
		watching.Go(func() {
			for arc := range n.Arcs(t.Context()) {
				arcs <- arc
			}
		})
	}

	newcomer := start(t, ring.Config{Listen: "localhost:0", Join: []string{nodes[1].Self().Address}, Label: "new"})
	for arc := range arcs {
		if arc.After == newcomer.Self().ID {
			break // its successor has been told
		}
	}
	awaitAgreement(t, append(nodes, newcomer)...)
	all := must(newcomer.Successors(t.Context(), "key", 10))
	if two := must(nodes[0].Successors(t.Context(), "key", 2)); len(all) != 4 || !slices.Equal(two, all[:2]) || !slices.Contains(all, newcomer.Self()) {
		t.Errorf("successors: %v, and the first two %v", all, two)
	}

	for _, n := range nodes {
		n.Close()
	}
	watching.Wait()
	awaitAgreement(t, newcomer)
	if _, err := nodes[0].Owner(t.Context(), "key"); !errors.Is(err, ring.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestRestartFromDir(t *testing.T) {
	t.Parallel()
	dirs := []string{t.TempDir(), t.TempDir(), filepath.Join(t.TempDir(), "not", "yet")}
	nodes := found(t, func(i int, c *ring.Config) { c.Dir = dirs[i] })
	if _, err := ring.Start(t.Context(), ring.Config{Listener: listen(), Dir: dirs[0]}); !errors.Is(err, ring.ErrConfig) || !strings.Contains(err.Error(), "another node is using") {
		t.Errorf("a directory in use: %v", err)
	}
	nodes[0].Close()
	nodes[0] = start(t, ring.Config{Listener: listen(), Dir: dirs[0]}) // at a new address
	awaitAgreement(t, nodes...)

	nodes[1].Close()
	path := filepath.Join(dirs[1], "ring")
	record := must(os.ReadFile(path))
	for want, damaged := range map[string][]byte{"checksum": record[:len(record)-1], "is empty": nil} {
		if err := os.WriteFile(path, damaged, 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := ring.Start(t.Context(), ring.Config{Listener: listen(), Dir: dirs[1]}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// exposed is a loopback listener that claims to be on every interface.
type exposed struct{ net.Listener }

func (e exposed) Addr() net.Addr {
	return &net.TCPAddr{IP: net.IPv4zero, Port: e.Listener.Addr().(*net.TCPAddr).Port}
}

func withTLS(t *testing.T, host string) func(*ring.Config) {
	ca, issued, err := certs.Issue(t.TempDir(), [][]string{{host}})
	if err != nil {
		t.Fatal(err)
	}
	return func(c *ring.Config) { c.TLSCA, c.TLSCert, c.TLSKey = ca.Cert, issued[0].Cert, issued[0].Key }
}

func TestBeyondLoopbackWithTLSOrConsent(t *testing.T) {
	t.Parallel()
	for _, allow := range []func(*ring.Config){withTLS(t, "127.0.0.1"), func(c *ring.Config) { c.Insecure = true }} {
		awaitAgreement(t, found(t, func(_ int, c *ring.Config) {
			c.Listener, c.Advertise = exposed{c.Listener}, "127.0.0.1"
			allow(c)
		})...)
	}
}

func TestWrongConfigurations(t *testing.T) {
	t.Parallel()
	wrongHost := ring.Config{Listener: listen()}
	withTLS(t, "elsewhere.example")(&wrongHost)
	for want, config := range map[string]ring.Config{
		"found one with Base or join one with Join": {Listener: listen()},
		"name at least 3 in Base":                   {Listener: listen(), Base: []string{"127.0.0.1:1"}},
		"Join: address":                             {Listener: listen(), Join: []string{"a:b"}},
		"Advertise: address":                        {Listen: "127.0.0.1:0", Advertise: "a b"},
		"or else Insecure":                          {Listener: exposed{listen()}, Advertise: "127.0.0.1"},
		"set Advertise":                             {Listener: exposed{listen()}, Insecure: true},
		"all three":                                 {Listener: listen(), TLSCert: "node.crt"},
		`is for elsewhere.example, not for "127.0.`: wrongHost,
	} {
		_, err := ring.Start(t.Context(), config)
		if !errors.Is(err, ring.ErrConfig) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "--") {
			t.Errorf("got %v, want %q", err, want)
		}
		if config.Listener != nil && !errors.Is(config.Listener.Close(), net.ErrClosed) {
			t.Errorf("%s: the listener was left open", want)
		}
	}
}

func TestStartSaysWhomItWaitedFor(t *testing.T) {
	t.Parallel()
	secure := withTLS(t, "127.0.0.1")
	contact := found(t, func(_ int, c *ring.Config) { secure(c) })[0].Self().Address
	for want, adjust := range map[string]func(*ring.Config){
		"same TLS settings": func(*ring.Config) {},
		"unknown authority": withTLS(t, "127.0.0.1"),
	} {
		ctx, cancel := context.WithCancel(t.Context())
		config := ring.Config{Listener: listen(), Join: []string{contact}, Logger: cancelOn(want, cancel)}
		adjust(&config)
		timer := time.AfterFunc(time.Minute, cancel)
		_, err := ring.Start(ctx, config)
		if timer.Stop(); !errors.Is(err, context.Canceled) || !strings.Contains(err.Error(), contact) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func cancelOn(text string, cancel func()) *slog.Logger {
	return slog.New(slog.NewTextHandler(writerFunc(func(line []byte) {
		if strings.Contains(string(line), text) {
			cancel()
		}
	}), nil))
}

type writerFunc func([]byte)

func (f writerFunc) Write(p []byte) (int, error) { f(p); return len(p), nil }

func TestAStoresRingIsRefused(t *testing.T) {
	t.Parallel()
	listeners, ctx := []net.Listener{listen(), listen(), listen()}, t.Context()
	var base []string
	for _, l := range listeners {
		base = append(base, l.Addr().String())
	}
	for i, l := range listeners {
		server, pool := peer.NewServer(nil), peer.NewPool(nil, nil)
		m := must(member.New(member.Config{Address: base[i], Base: base, Params: []byte("a store's"), Server: server, Pool: pool}))
		go func() { _ = server.Serve(l) }()
		go func() { _ = m.Run(ctx); server.Stop(); pool.Close() }()
	}
	if _, err := ring.Start(ctx, ring.Config{Listener: listen(), Join: base}); !errors.Is(err, ring.ErrConfig) {
		t.Error(err)
	}
}

func TestPositionIsFixed(t *testing.T) {
	if got := ring.Position("abc"); got != 0xba7816bf8f01cfea { // FIPS 180's first example
		t.Error(got)
	}
}

func TestImportsLeaveOutTheStore(t *testing.T) {
	t.Parallel()
	imports := string(must(exec.Command("go", "list", "-deps", ".").Output()))
	if !strings.Contains(imports, "chordal/internal/overlay") {
		t.Fatalf("go list printed %q", imports)
	}
	for _, heavy := range []string{"pebble", "raft", "prometheus", "cobra"} {
		if strings.Contains(imports, heavy) {
			t.Errorf("package ring depends on %s", heavy)
		}
	}
}
