package node_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/node"
	"github.com/chordal/chordal/internal/node/nodetest"
	"github.com/chordal/chordal/internal/shard"
	"github.com/chordal/chordal/internal/storage"
)

func setFor(key string, ttl time.Duration) kv.Op {
	op := set(key, "x")
	op.Flags, op.Time = kv.After, ttl.Milliseconds()
	return op
}

func awaitGone(t *testing.T, m *nodetest.Machine, key string) {
	t.Helper()
	nodetest.Await(t, key+" to expire", func() error {
		if eventually(t, m, get(key)).Found {
			return errors.New("it is there")
		}
		return nil
	})
}

func TestOneWrongClockChangesNothing(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 3, node.Config{Shards: 1})
	must(t, r.Machines[0], setFor("lasting", time.Hour))
	for _, skew := range []time.Duration{48 * time.Hour, -48 * time.Hour} {
		leader, others := roles(t, r, 0)
		for _, wrong := range []*nodetest.Machine{leader, others[0]} {
			wrong.Skew(skew)
			must(t, wrong, setFor("brief", 400*time.Millisecond))
			awaitGone(t, wrong, "brief")
			if ttl := time.Duration(must(t, wrong, get("lasting")).TTL) * time.Millisecond; ttl > time.Hour || ttl < 50*time.Minute {
				t.Fatalf("with a clock off by %v, an hour's key has %v left", skew, ttl)
			}
			wrong.Skew(0)
			// Or the next wrong clock could join this one's last reading in a majority.
			must(t, wrong, setFor("brief", 400*time.Millisecond))
			awaitGone(t, wrong, "brief")
		}
	}
	// A node that starts with a wrong clock is told the shard's time.
	_, others := roles(t, r, 0)
	others[0].Stop()
	others[0].Skew(-48 * time.Hour)
	others[0].Start()
	r.AwaitHealthy()
	must(t, others[0], incr("n"))
}

func TestExpiredKeysStayExpired(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 3, node.Config{Shards: 1})
	must(t, r.Machines[0], setFor("key", time.Hour))
	for _, m := range r.Machines {
		m.Skew(2 * time.Hour)
	}
	awaitGone(t, r.Machines[0], "key")
	r.PowerOff(r.Machines...)
	for _, m := range r.Machines {
		m.Skew(-time.Hour)
		m.Start()
	}
	if eventually(t, r.Machines[1], get("key")).Found {
		t.Fatal("the key came back when the clocks did")
	}
	eventually(t, r.Machines[1], setFor("brief", 200*time.Millisecond))
	awaitGone(t, r.Machines[1], "brief")
}

func TestExpiredKeysAreReclaimedUnread(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 3, node.Config{Shards: 1})
	m := r.Machines[0]
	must(t, m, setFor("kept", 2*time.Second))
	stored := func(want ...string) {
		t.Helper()
		for _, m := range r.Machines {
			nodetest.Await(t, "the disk", func() error {
				var keys []string
				view := m.Node().DB().Latest(storage.Generation{Number: 1})
				err := view.Scan(0, 0, func(_ chord.ID, key []byte, _ kv.Record) bool { keys = append(keys, string(key)); return true })
				if fmt.Sprint(keys) != fmt.Sprint(want) {
					return fmt.Errorf("it has %q, want %q", keys, want)
				}
				return err
			})
		}
	}
	must(t, m, setFor("kept", time.Hour))
	stored("kept")
	must(t, m, setFor("kept", 1500*time.Millisecond))
	must(t, m, set("kept", "for good"))
	for i := range 50 {
		must(t, m, setFor(fmt.Sprint("brief", i), 2*time.Second))
	}
	stored("kept")
	if got := string(must(t, m, get("kept")).Value); got != "for good" {
		t.Errorf("kept is %q", got)
	}
}

// attempt is one try of a write at the leader, as a router would make it.
func attempt(t *testing.T, r *nodetest.Ring, req shard.Request) (reply shard.Reply) {
	t.Helper()
	nodetest.Await(t, "a leader's answer", func() error {
		leader, _ := roles(t, r, 0)
		replies := make(chan shard.Reply, 1)
		leader.Node().Host().Serve(&req, func(reply shard.Reply) { replies <- reply })
		if reply = <-replies; reply.Status != shard.Done && reply.Status != shard.Untimely {
			return fmt.Errorf("status %d", reply.Status)
		}
		return nil
	})
	return reply
}

func TestRetriedWriteIsAppliedOnce(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 3, node.Config{Shards: 1})
	now := attempt(t, r, shard.Request{}).Now
	req := shard.Request{Write: true, Ops: kv.AppendOps(nil, []kv.Op{incr("n")}), ID: storage.RequestID{1}, Deadline: now + 2*shard.Window.Milliseconds()}
	// Each retry gets the first reply or, on a machine slow enough, is past its deadline.
	retry := func(when string) {
		t.Helper()
		reply := attempt(t, r, req)
		if reply.Status == shard.Done && reply.Results[0].N != 1 || reply.Status == shard.Untimely && reply.Now <= req.Deadline {
			t.Fatalf("%s: %+v", when, reply)
		}
	}
	retry("at first")
	retry("again")
	leader, _ := roles(t, r, 0)
	leader.Kill()
	retry("under a new leader")
	r.PowerOff(r.Machines...)
	for _, m := range r.Machines {
		m.Start()
	}
	retry("after a power cut")
	for _, m := range r.Machines {
		m.Skew(time.Minute)
	}
	nodetest.Await(t, "the deadline to pass", func() error {
		if attempt(t, r, req).Status != shard.Untimely {
			return errors.New("the write is still answered")
		}
		return nil
	})
	if got := string(eventually(t, leader, get("n")).Value); got != "1" {
		t.Errorf("n is %s, want 1", got)
	}
}
