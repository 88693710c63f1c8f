package nodetest

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/metrics"
	"github.com/chordal/chordal/internal/node"
)

// Dir is where a machine's node keeps its data, on the machine's own disk.
const Dir = "data"

// Machine is an address, a disk and a clock, on which a node may be running. It
// is a kv.Backend. Only its methods that use the store are safe for concurrent use.
type Machine struct {
	Disk    *vfs.MemFS
	Metrics *metrics.Metrics // of the latest start
	// Base and Join are given to the node at each start.
	Base, Join []string

	ring  *Ring
	port  atomic.Pointer[port]
	boot  atomic.Pointer[boot]
	skew  atomic.Int64
	fault atomic.Pointer[func(errorfs.Op) error]

	stalled, frozen gate
}

// boot is one run of a node.
type boot struct {
	node *node.Node
	life context.Context
	end  context.CancelFunc
}

// Address returns the machine's peer address.
func (m *Machine) Address() string { return m.port.Load().Addr().String() }

// Node returns the node that was started last.
func (m *Machine) Node() *node.Node { return m.boot.Load().node }

// Running reports whether a node has been started, and has not ended since.
func (m *Machine) Running() bool {
	b := m.boot.Load()
	if b == nil || b.life.Err() != nil {
		return false
	}
	select {
	case <-b.node.Done():
		return false
	default:
		return true
	}
}

// Start starts a node on whatever the disk holds.
func (m *Machine) Start() {
	m.ring.t.Helper()
	if err := m.TryStart(); err != nil {
		m.ring.t.Fatalf("starting %s: %v", m.Address(), err)
	}
}

// TryStart is Start for a node that may refuse.
func (m *Machine) TryStart() (err error) {
	b := new(boot)
	b.life, b.end = context.WithCancel(context.Background())
	cfg, address := m.ring.Config, m.Address()
	m.Metrics = metrics.New()
	cfg.Dir, cfg.Listener, cfg.Advertise, cfg.Metrics = Dir, m.port.Load().lease(b.life), address, m.Metrics
	cfg.Base, cfg.Join = m.Base, m.Join
	cfg.Logger = slog.New(m.ring.log).With("node", address)
	cfg.Wall = func() time.Time {
		m.frozen.pass(b.life)
		return time.Now().Add(time.Duration(m.skew.Load()))
	}
	cfg.Dial = func(ctx context.Context, to string) (net.Conn, error) {
		return m.ring.network.dial(ctx, b.life, address, to)
	}
	cfg.FS = errorfs.Wrap(m.Disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		m.frozen.pass(b.life)
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			m.stalled.pass(b.life)
		}
		if fault := m.fault.Load(); fault != nil && *fault != nil && b.life.Err() == nil {
			return (*fault)(op)
		}
		return nil
	}))
	if b.node, err = node.Start(cfg); err != nil {
		b.end()
		return err
	}
	m.boot.Store(b)
	return nil
}

// Stop stops the node cleanly.
func (m *Machine) Stop() {
	m.ring.t.Helper()
	b := m.boot.Load()
	if err := b.node.Close(); err != nil {
		m.ring.t.Errorf("closing %s: %v", m.Address(), err)
	}
	b.end()
}

// Kill ends the node as kill -9 would: what it wrote stays, synced or not.
func (m *Machine) Kill() { m.ring.crash(100, m) }

// PowerOff ends the node, and loses what it had not synced.
func (m *Machine) PowerOff() { m.ring.crash(0, m) }

// Tear is PowerOff on a disk that had written half of the unsynced blocks.
func (m *Machine) Tear() { m.ring.crash(50, m) }

// PowerOff cuts the power of several machines in the same instant.
func (r *Ring) PowerOff(machines ...*Machine) { r.crash(0, machines...) }

// crash silences the nodes before it copies their disks, so that nothing which
// they write afterwards can have been acknowledged.
func (r *Ring) crash(keepPercent int, machines ...*Machine) {
	for _, m := range machines {
		if b := m.boot.Load(); b != nil {
			b.end()
		}
	}
	for _, m := range machines {
		m.Disk = m.Disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: keepPercent, RNG: rand.New(rand.NewPCG(1, 1))})
	}
	for _, m := range machines {
		if b := m.boot.Load(); b != nil {
			_ = b.node.Halt() // its disk is no longer the machine's
		}
	}
}

// Wipe empties the disk of a machine that is not running.
func (m *Machine) Wipe() { m.Disk = vfs.NewCrashableMem() }

// Move gives a machine that is not running a new address.
func (m *Machine) Move() { m.port.Store(m.ring.newPort()) }

// Skew sets how far ahead the machine's wall clock is.
func (m *Machine) Skew(ahead time.Duration) { m.skew.Store(int64(ahead)) }

// BreakDisk has fault called before each disk operation, to delay or fail it. Nil mends the disk.
func (m *Machine) BreakDisk(fault func(errorfs.Op) error) { m.fault.Store(&fault) }

// Layout is kv.Backend's.
func (m *Machine) Layout() (keyspace.Layout, error) { return m.Node().Layout() }

// Submit is kv.Backend's. A node that has died gives no answer, whatever became of the request.
func (m *Machine) Submit(shard int, ops []kv.Op, done func([]kv.Result, error)) {
	b := m.boot.Load()
	if m.frozen.pass(b.life); b.life.Err() != nil {
		done(nil, fmt.Errorf("%w: the node is down", kv.ErrUnavailable))
		return
	}
	b.node.Submit(shard, ops, func(results []kv.Result, err error) {
		if b.life.Err() != nil {
			results, err = nil, fmt.Errorf("%w: the node died", kv.ErrUnknown)
		}
		done(results, err)
	})
}

// Do runs one operation through the machine's node.
func (m *Machine) Do(op kv.Op) (kv.Result, error) {
	return kv.Client{Backend: m}.Do(context.Background(), op)
}
