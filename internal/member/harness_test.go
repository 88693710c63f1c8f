package member

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/test/bufconn"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/peer"
)

// world runs real members over real gRPC, with default timers, on a network in
// memory and the fake clock of testing/synctest.
type world struct {
	*testing.T
	log lockedBuffer

	mu      sync.Mutex
	nodes   map[string]*testNode // those that are running, by address
	blocked func(from, to string) bool
	relink  chan struct{} // closed when blocked changes
}

type testNode struct {
	*Member
	disk     *disk
	listener *bufconn.Listener
	stop     func()
	done     chan struct{}
	err      error // of Run, once done
	sent     atomic.Int64
	refused  sync.Map // of reasons
}

func inWorld(t *testing.T, test func(w *world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{T: t, nodes: map[string]*testNode{}, relink: make(chan struct{})}
		defer func() {
			if t.Failed() {
				t.Log("\n" + w.log.String())
			}
			w.block(nil)
			w.kill(w.addresses()...)
		}()
		test(w)
	})
}

func names(first, last int) (list []string) {
	for i := first; i <= last; i++ {
		list = append(list, fmt.Sprintf("n%02d:1", i))
	}
	return list
}

// start runs a node. Its disk is config.Store, or a new one.
func (w *world) start(config Config) *testNode {
	w.Helper()
	n, err := w.tryStart(config)
	if err != nil {
		w.Fatal(err)
	}
	return n
}

func (w *world) tryStart(config Config) (*testNode, error) {
	n := &testNode{listener: bufconn.Listen(8 << 10), done: make(chan struct{})}
	if n.disk, _ = config.Store.(*disk); n.disk == nil {
		n.disk = new(disk)
	}
	config.Store, config.Server, config.Pool = n.disk, peer.NewServer(nil), peer.NewPool(nil, w.dialer(config.Address, &n.sent))
	config.Logger = slog.New(slog.NewTextHandler(&w.log, nil)).With("at", config.Address)
	config.Observer.Refused = func(reason string) { n.refused.Store(reason, true) }
	var err error
	if n.Member, err = New(config); err != nil {
		config.Pool.Close()
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	go func() { _ = config.Server.Serve(n.listener) }()
	go func() { n.err = n.Run(ctx); close(n.done) }()
	n.stop = func() {
		n.disk.cut.Store(true)
		cancel()
		_ = n.listener.Close()
		config.Server.Stop()
		<-n.done
		config.Pool.Close()
		n.disk.cut.Store(false)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.nodes[config.Address] = n
	return n, nil
}

// ring founds a ring of r+1 and grows it to size, one node at a time.
func (w *world) ring(size, r int) {
	w.Helper()
	base := names(0, r)
	for _, a := range base {
		w.start(Config{Address: a, Base: base, Successors: r})
	}
	w.awaitIdeal(2 * time.Second)
	for _, a := range names(r+1, size-1) {
		<-w.start(Config{Address: a, Join: base[:1]}).Joined()
	}
	w.awaitIdeal(5 * time.Second)
}

// kill stops nodes without a last write, and returns their disks.
func (w *world) kill(addresses ...string) map[string]*disk {
	disks := map[string]*disk{}
	for _, a := range addresses {
		n := w.node(a)
		w.mu.Lock()
		delete(w.nodes, a)
		w.mu.Unlock()
		n.stop()
		disks[a] = n.disk
	}
	return disks
}

func (w *world) node(address string) *testNode {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.nodes[address]
}

// addresses returns the running nodes in ring order.
func (w *world) addresses() (list []string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for a := range w.nodes {
		list = append(list, a)
	}
	slices.SortFunc(list, func(a, b string) int { return cmp.Compare(w.nodes[a].Self().ID, w.nodes[b].Self().ID) })
	return list
}

// ideal judges the given nodes, or all, by looking inside them and not by a survey.
func (w *world) ideal(addresses ...string) bool {
	if len(addresses) == 0 {
		addresses = w.addresses()
	}
	var net chord.Network
	for _, a := range addresses {
		s, err := w.node(a).memberSeat()
		if err != nil || s.charter.Ring != w.node(addresses[0]).Charter().Ring {
			return false
		}
		net.Nodes = append(net.Nodes, *s.node.State().Node())
	}
	return net.Ideal()
}

func (w *world) awaitIdeal(limit time.Duration, addresses ...string) {
	w.Helper()
	w.await(limit, "an ideal ring", func() bool { return w.ideal(addresses...) })
}

func (w *world) await(limit time.Duration, what string, condition func() bool) {
	w.Helper()
	for start := time.Now(); !condition(); time.Sleep(20 * time.Millisecond) {
		if time.Since(start) > limit {
			for _, a := range w.addresses() {
				v := w.node(a).View()
				w.Logf("%v %s: predecessor %s, successors %s, waiting %q", v.Self.ID, a, v.Predecessor.Address, addresses(v.Successors), v.Waiting)
			}
			w.Fatalf("waited %v for %s", limit, what)
		}
	}
}

func (w *world) survey(at string) Survey {
	w.Helper()
	survey, err := w.node(at).Survey(w.Context())
	if err != nil {
		w.Fatal(err)
	}
	return survey
}

// lines counts the log lines that contain all the parts.
func (w *world) lines(parts ...string) (count int) {
	for line := range strings.Lines(w.log.String()) {
		if !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(line, part) }) {
			count++
		}
	}
	return count
}

// block holds up the connections that from has dialed to to, without an error.
func (w *world) block(blocked func(from, to string) bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.blocked = blocked
	close(w.relink)
	w.relink = make(chan struct{})
}

// isolate cuts the given nodes off from the rest.
func (w *world) isolate(side ...string) {
	w.block(func(from, to string) bool { return slices.Contains(side, from) != slices.Contains(side, to) })
}

func (w *world) awaitLink(from, to string, giveUp <-chan struct{}) error {
	for {
		w.mu.Lock()
		blocked, relink := w.blocked != nil && w.blocked(from, to), w.relink
		w.mu.Unlock()
		if !blocked {
			return nil
		}
		select {
		case <-relink:
		case <-giveUp:
			return errors.New("i/o timeout")
		}
	}
}

func (w *world) dialer(from string, sent *atomic.Int64) peer.Dialer {
	return func(ctx context.Context, to string) (net.Conn, error) {
		if err := w.awaitLink(from, to, ctx.Done()); err != nil {
			return nil, err
		}
		n := w.node(to)
		if n == nil {
			return nil, errors.New("connection refused")
		}
		conn, err := n.listener.DialContext(ctx)
		if err != nil {
			return nil, errors.New("connection refused")
		}
		open, cancel := context.WithCancel(context.Background())
		return &link{conn, func() error { return w.awaitLink(from, to, open.Done()) }, cancel, sent}, nil
	}
}

type link struct {
	net.Conn
	pass   func() error
	cancel func()
	sent   *atomic.Int64
}

func (l *link) Read(b []byte) (int, error) {
	n, err := l.Conn.Read(b)
	return n, cmp.Or(l.pass(), err)
}

func (l *link) Write(b []byte) (int, error) {
	if err := l.pass(); err != nil {
		return 0, err
	}
	l.sent.Add(int64(len(b)))
	return l.Conn.Write(b)
}

func (l *link) Close() error {
	l.cancel()
	return l.Conn.Close()
}

type disk struct {
	data   atomic.Pointer[[]byte]
	writes atomic.Int64
	cut    atomic.Bool // writes fail
}

func (d *disk) Load() ([]byte, error) {
	if data := d.data.Load(); data != nil {
		return *data, nil
	}
	return nil, nil
}

func (d *disk) Save(data []byte) error {
	if d.cut.Load() {
		return errors.New("no power")
	}
	d.data.Store(&data)
	d.writes.Add(1)
	return nil
}

type lockedBuffer struct {
	mu sync.Mutex
	b  bytes.Buffer
}

func (l *lockedBuffer) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.b.Write(p)
}

func (l *lockedBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.b.String()
}
