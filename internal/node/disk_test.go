package node_test

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/chordal/chordal/internal/node"
	"github.com/chordal/chordal/internal/node/nodetest"
	"github.com/chordal/chordal/internal/report"
)

func isWrite(op errorfs.Op) bool { return op.Kind.ReadOrWrite() == errorfs.OpIsWrite }

// fuse makes a channel that is closed at the nth disk write of any of the machines.
func fuse(n int, machines ...*nodetest.Machine) <-chan struct{} {
	blown := make(chan struct{})
	var writes atomic.Int64
	for _, m := range machines {
		m.BreakDisk(func(op errorfs.Op) error {
			if isWrite(op) && writes.Add(1) == int64(n) {
				close(blown)
			}
			return nil
		})
	}
	return blown
}

// stall holds a machine's disk writes once when says so, until the returned function is called.
func stall(t *testing.T, m *nodetest.Machine, when func() bool) (mend func()) {
	mended := make(chan struct{})
	m.BreakDisk(func(op errorfs.Op) error {
		if isWrite(op) && when() {
			<-mended
		}
		return nil
	})
	mend = sync.OnceFunc(func() { close(mended) })
	t.Cleanup(mend)
	return mend
}

func TestPowerCutsDuringFounding(t *testing.T) {
	t.Parallel()
	// Founding takes each node a dozen writes or so after its directory is made.
	for writes := 1; writes < 40; writes += 4 {
		t.Run(fmt.Sprint(writes), func(t *testing.T) {
			t.Parallel()
			r := nodetest.New(t, node.Config{Shards: 4})
			base := r.AddBase(3)
			for _, m := range base {
				m.Start()
			}
			blown := fuse(writes, base...)
			for more := true; more; {
				select {
				case <-blown:
					more = false
				default:
					_, _ = base[0].Do(set("filler", "x"))
					pace(t.Context())
				}
			}
			r.PowerOff(base...)
			for _, m := range base {
				m.Start()
			}
			if ring := r.AwaitHealthy(); ring.Base.Live != 3 {
				t.Errorf("base: %+v", ring.Base)
			}
			must(t, base[1], set("key", "value"))
		})
	}
}

func TestPowerCutsDuringWritesAndMoves(t *testing.T) {
	t.Parallel()
	for seed := range uint64(3) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(seed, 0))
			r := nodetest.Found(t, 3, small)
			fill(t, r.Machines[0])
			c := count(t, shards, r.Machines...)
			for range 2 {
				// A joiner writes little but its snapshots, and then the entries of its move.
				joiner := r.Join()
				for range 2 {
					<-fuse(5+random.IntN(30), joiner)
					r.PowerOff(r.Machines...)
					for _, m := range r.Machines {
						m.Start()
					}
				}
			}
			checkFilled(t, r.Machines[1]) // straight after the restart
			r.AwaitHealthy()
			c.check(r.Machines[4])
			checkFilled(t, r.Machines[3])
		})
	}
}

func TestStalledDiskStepsAside(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 3, small)
	leader, others := roles(t, r, 0)
	c := count(t, shards, others...)
	mend := stall(t, leader, func() bool { return true })
	nodetest.Await(t, "the node to step aside", func() error {
		if err := leader.Node().Ready(t.Context()); err == nil || !strings.Contains(err.Error(), "stalled") {
			return fmt.Errorf("ready: %w", err)
		}
		return nil
	})
	c.advance()
	mend()
	r.AwaitHealthy()
	c.check(leader)
}

func TestStalledNodeIsReplacedThoughItServesClients(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 4, node.Config{Shards: shards, Successors: 2, ReplaceAfter: 2 * time.Second})
	stalled := r.Machines[3]
	c := count(t, shards, r.Machines...)
	mend := stall(t, stalled, func() bool { return true })
	id := stalled.Node().Network().Self.Id
	nodetest.Await(t, "its replicas to be rebuilt elsewhere", func() error {
		for _, m := range r.Machines[:3] {
			for _, replica := range m.Node().Host().Replicas() {
				if replica.Listing.Group.On(id) != nil {
					return fmt.Errorf("shard %d counts on it", replica.Listing.Group.Shard)
				}
			}
		}
		return nil
	})
	mend()
	r.AwaitHealthy()
	c.check(stalled)
}

func TestFullDiskStopsTheNodeWithTheCause(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 3, small)
	full, others := roles(t, r, 0)
	c := count(t, shards, others...)
	full.BreakDisk(func(op errorfs.Op) error {
		if isWrite(op) {
			return syscall.ENOSPC
		}
		return nil
	})
	<-full.Node().Done()
	if err := full.Node().Err(); !errors.Is(err, syscall.ENOSPC) || !strings.Contains(err.Error(), "free some space") {
		t.Errorf("the node stopped with %v", err)
	}
	c.advance()
	full.PowerOff()
	full.BreakDisk(nil)
	full.Start()
	r.AwaitHealthy()
	c.check(full)
}

func TestDamagedFileStopsTheNodeWithTheCause(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 3, small)
	fill(t, r.Machines[0])
	m := r.Machines[2]
	m.Stop()
	m.Start() // turns the write-ahead log into a table
	m.Stop()
	dir := nodetest.Dir + "/db/"
	names, _ := m.Disk.List(dir)
	for _, name := range names {
		if strings.HasSuffix(name, ".sst") {
			f, _ := m.Disk.OpenReadWrite(dir+name, vfs.WriteCategoryUnspecified)
			data, _ := io.ReadAll(f)
			_, _ = f.WriteAt([]byte{^data[20]}, 20)
			_ = f.Close()
		}
	}
	err := m.TryStart()
	if err == nil {
		nodetest.Await(t, "the node to stop", func() error {
			if err = m.Node().Err(); err == nil {
				return errors.New("it runs")
			}
			return nil
		})
	}
	if !strings.Contains(err.Error(), "damaged") || !strings.Contains(err.Error(), ".sst") {
		t.Errorf("the node stopped with %v", err)
	}
	checkFilled(t, r.Machines[0])
}

func TestLogStaysBoundedWhileASnapshotStalls(t *testing.T) {
	// Not in parallel: the crashable disk copies a whole file at each sync, which would starve the others.
	const bound = 17 << 20
	r := nodetest.Found(t, 3, node.Config{Shards: 1})
	leader, others := roles(t, r, 0)
	behind := others[0]
	write := func(round string) {
		for i := range 20 {
			eventually(t, leader, set(fmt.Sprint("big", i%10), round+strings.Repeat("x", 1<<20)))
		}
		nodetest.Await(t, "the logs to be truncated", func() error {
			for _, m := range []*nodetest.Machine{leader, others[1]} {
				if size := m.Node().Host().Replicas()[0].LogBytes; size > bound {
					return fmt.Errorf("one has %d bytes", size)
				}
			}
			return nil
		})
	}
	behind.Kill()
	write("1")
	behind.Start()
	received := behind.Metrics.MovedBytes
	mend := stall(t, behind, func() bool { return total(received) > 0 })
	nodetest.Await(t, "a snapshot to begin", func() error {
		if total(received) == 0 {
			return errors.New("none has")
		}
		return nil
	})
	write("2")
	mend()

	// With the other follower gone, a write needs the replica that was behind.
	others[1].Kill()
	eventually(t, leader, set("key", "value"))
	leader.Kill()
	others[1].Start()
	r.AwaitSurvey("it to lead", func(ring report.Ring) bool { return ring.Shards.Available == 1 })
	if got := eventually(t, behind, get("big3")).Value; len(got) != 1<<20+1 || got[0] != '2' {
		t.Errorf("big3 has %d bytes, and starts with %.1q", len(got), got)
	}
}
