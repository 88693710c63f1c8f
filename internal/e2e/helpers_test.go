//go:build unix

package e2e

import (
	"context"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/chordal/chordal/internal/node/nodetest"
)

var program string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "chordal-e2e-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	if program, err = Build(dir); err != nil {
		panic(err)
	}
	m.Run()
}

// counter is a client that increments one key, and keeps the books.
type counter struct {
	key     string
	acked   atomic.Int64
	unknown int64
	failure error
	longest time.Duration
}

// counters has enough keys that every node leads some.
type counters struct {
	t    testing.TB
	each [24]counter
	stop func()
}

// count starts to send INCRs through some nodes, and returns once they are being answered.
func count(t testing.TB, through ...*Node) *counters {
	c := &counters{t: t}
	ctx, cancel := context.WithCancel(context.Background())
	var workers sync.WaitGroup
	c.stop = func() {
		cancel()
		workers.Wait()
	}
	for i := range c.each {
		k, client := &c.each[i], through[i%len(through)].Client()
		k.key = fmt.Sprint("counter", i)
		if err := client.Set(ctx, k.key, 0, 0).Err(); err != nil {
			t.Fatal(err)
		}
		workers.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
				k.increment(client)
			}
		})
	}
	t.Cleanup(cancel)
	c.advance()
	return c
}

func (k *counter) increment(client *redis.Client) {
	start := time.Now()
	err := client.Incr(context.Background(), k.key).Err()
	if k.longest = max(k.longest, time.Since(start)); err == nil {
		k.acked.Add(1)
	} else if k.failure = err; !isRefusal(err) {
		k.unknown++
	}
}

func isRefusal(err error) bool { return err != nil && strings.HasPrefix(err.Error(), "UNAVAILABLE") }
func isUnknown(err error) bool { return err != nil && strings.HasPrefix(err.Error(), "UNKNOWN") }

// advance waits until every counter has been incremented a few times more.
func (c *counters) advance() {
	c.t.Helper()
	var goals []int64
	for i := range c.each {
		goals = append(goals, c.each[i].acked.Load()+3)
	}
	nodetest.Await(c.t, "increments", func() error {
		for i, goal := range goals {
			if c.each[i].acked.Load() < goal {
				return fmt.Errorf("%s takes none", c.each[i].key)
			}
		}
		return nil
	})
}

// check stops counting. No acknowledged increment may be lost, none applied
// twice, and none applied that was refused.
func (c *counters) check(through *Node) {
	c.t.Helper()
	c.advance()
	c.stop()
	client := through.Client()
	for i := range c.each {
		k := &c.each[i]
		if got, err := client.Get(context.Background(), k.key).Int64(); err != nil || got < k.acked.Load() || got > k.acked.Load()+k.unknown {
			c.t.Errorf("%s is %d (%v), after %d acknowledged increments and %d of unknown outcome", k.key, got, err, k.acked.Load(), k.unknown)
		}
	}
}

// checkFlawless is check, for clients that should have seen no error. It returns their longest wait.
func (c *counters) checkFlawless(through *Node) (longest time.Duration) {
	c.t.Helper()
	c.check(through)
	for i := range c.each {
		k := &c.each[i]
		if longest = max(longest, k.longest); k.failure != nil {
			c.t.Errorf("INCR %s: %v", k.key, k.failure)
		}
	}
	return longest
}
