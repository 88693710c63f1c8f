package node_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"

	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/node"
	"github.com/chordal/chordal/internal/node/nodetest"
)

// These tests mostly wait, so many run at once however few the cores.
func TestMain(m *testing.M) {
	flag.Parse()
	if !testing.Short() { // short runs are for the race detector, which leaves no CPU to spare
		_ = flag.Set("test.parallel", "6")
	}
	os.Exit(m.Run())
}

const shards = 8

var small = node.Config{Shards: shards}

func set(key, value string) kv.Op { return kv.Op{Code: kv.Set, Key: []byte(key), Value: []byte(value)} }
func get(key string) kv.Op        { return kv.Op{Code: kv.Get, Key: []byte(key)} }
func incr(key string) kv.Op       { return kv.Op{Code: kv.Increment, Key: []byte(key), N: 1} }

func must(t *testing.T, m *nodetest.Machine, op kv.Op) kv.Result {
	t.Helper()
	result, err := m.Do(op)
	if err != nil {
		t.Fatalf("%q through %s: %v", op.Key, m.Address(), err)
	}
	return result
}

// eventually repeats an operation that may be repeated, until the store answers it.
func eventually(t *testing.T, m *nodetest.Machine, op kv.Op) (result kv.Result) {
	t.Helper()
	nodetest.Await(t, fmt.Sprintf("an answer about %q", op.Key), func() (err error) {
		result, err = m.Do(op)
		return err
	})
	return result
}

const filled = 200

// everyKey runs an operation on each of the filled keys, in one request a shard.
func everyKey(t *testing.T, m *nodetest.Machine, op func(key string) kv.Op, check func(key string, r kv.Result)) {
	t.Helper()
	var layout keyspace.Layout
	nodetest.Await(t, "a layout", func() (err error) {
		layout, err = m.Layout()
		return err
	})
	ops := map[int][]kv.Op{}
	for i := range filled {
		key := fmt.Sprint("key", i)
		shard := layout.ShardOf([]byte(key))
		ops[shard] = append(ops[shard], op(key))
	}
	for shard, ops := range ops {
		var results []kv.Result
		nodetest.Await(t, fmt.Sprint("an answer from shard ", shard), func() error {
			done := make(chan error)
			go m.Submit(shard, ops, func(rs []kv.Result, err error) {
				results = rs
				done <- err
			})
			return <-done
		})
		for i, op := range ops {
			check(string(op.Key), results[i])
		}
	}
}

func fill(t *testing.T, m *nodetest.Machine) {
	t.Helper()
	everyKey(t, m, func(key string) kv.Op { return set(key, "value of "+key) }, func(key string, r kv.Result) {
		if r.Status.Err() != nil {
			t.Fatalf("setting %s: %v", key, r.Status)
		}
	})
}

func checkFilled(t *testing.T, m *nodetest.Machine) {
	t.Helper()
	everyKey(t, m, get, func(key string, r kv.Result) {
		if string(r.Value) != "value of "+key {
			t.Fatalf("%s through %s is %q", key, m.Address(), r.Value)
		}
	})
}

// keyIn returns a key of a shard.
func keyIn(shard, of int) string {
	layout, _ := keyspace.NewLayout(of)
	for i := 0; ; i++ {
		if key := fmt.Sprint("counter", i); layout.ShardOf([]byte(key)) == shard {
			return key
		}
	}
}

// roles returns a shard's leader and the other running machines.
func roles(t *testing.T, r *nodetest.Ring, shard int) (leader *nodetest.Machine, others []*nodetest.Machine) {
	t.Helper()
	nodetest.Await(t, "one leader", func() error {
		leader, others = nil, nil
		for _, m := range r.Running() {
			if m.Node().Leads(shard) && leader == nil {
				leader = m
			} else {
				others = append(others, m)
			}
		}
		if leader == nil {
			return errors.New("none")
		}
		return nil
	})
	return leader, others
}

// counters increments a key in each shard, without pause, and keeps the books.
type counters struct {
	t       *testing.T
	keys    []string
	acked   []atomic.Int64
	unknown []atomic.Int64
	failure atomic.Pointer[error]
	cancel  context.CancelFunc
	workers sync.WaitGroup
}

func count(t *testing.T, shards int, through ...*nodetest.Machine) *counters {
	c := &counters{t: t, acked: make([]atomic.Int64, shards), unknown: make([]atomic.Int64, shards)}
	var ctx context.Context
	ctx, c.cancel = context.WithCancel(context.Background())
	t.Cleanup(c.stop)
	for shard := range shards {
		key, m := keyIn(shard, shards), through[shard%len(through)]
		c.keys = append(c.keys, key)
		c.workers.Go(func() {
			for pace(ctx) {
				_, err := m.Do(incr(key))
				if err == nil {
					c.acked[shard].Add(1)
					continue
				}
				c.failure.CompareAndSwap(nil, &err)
				if errors.Is(err, kv.ErrUnknown) {
					c.unknown[shard].Add(1)
				}
			}
		})
	}
	c.advance()
	return c
}

// advance waits until every counter has been incremented a few times more.
func (c *counters) advance() {
	c.t.Helper()
	for shard := range c.acked {
		goal := c.acked[shard].Load() + 3
		nodetest.Await(c.t, "increments", func() error {
			if c.acked[shard].Load() < goal {
				return fmt.Errorf("shard %d takes none; first failure: %w", shard, c.firstFailure())
			}
			return nil
		})
	}
}

func (c *counters) stop() {
	c.cancel()
	c.workers.Wait()
}

func (c *counters) firstFailure() error {
	if err := c.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// check stops counting. No acknowledged increment may be lost, none applied
// twice, and none applied that was said not to have happened.
func (c *counters) check(through *nodetest.Machine) {
	c.t.Helper()
	c.stop()
	for shard, key := range c.keys {
		got, _ := strconv.ParseInt(string(eventually(c.t, through, get(key)).Value), 10, 64)
		if acked, unknown := c.acked[shard].Load(), c.unknown[shard].Load(); got < acked || got > acked+unknown {
			c.t.Errorf("shard %d counts %d, after %d acknowledged increments and %d of unknown outcome", shard, got, acked, unknown)
		}
	}
}

// checkFlawless is check, for clients that should have seen no error at all.
func (c *counters) checkFlawless(through *nodetest.Machine) {
	c.t.Helper()
	c.advance()
	c.check(through)
	if err := c.firstFailure(); err != nil {
		c.t.Errorf("a client saw an error: %v", err)
	}
}

// pace keeps a loop from taking the CPU that other tests need.
func pace(ctx context.Context) bool {
	select {
	case <-time.After(40 * time.Millisecond):
		return true
	case <-ctx.Done():
		return false
	}
}

// total sums a family of counters.
func total(c prometheus.Collector) (sum float64) {
	all := make(chan prometheus.Metric, 64)
	c.Collect(all)
	close(all)
	for metric := range all {
		var m dto.Metric
		_ = metric.Write(&m)
		sum += m.GetCounter().GetValue()
	}
	return sum
}
