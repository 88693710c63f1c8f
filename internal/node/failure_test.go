package node_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/node"
	"github.com/chordal/chordal/internal/node/nodetest"
	"github.com/chordal/chordal/internal/report"
)

func TestClientsOutliveTheirLeaders(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*nodetest.Machine){"killed": (*nodetest.Machine).Kill, "stopped": (*nodetest.Machine).Stop} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := nodetest.Found(t, 3, small)
			c := count(t, shards, r.Machines[0])
			for _, m := range []*nodetest.Machine{r.Machines[1], r.Machines[2], r.Machines[1]} {
				nodetest.Await(t, "it to lead", func() error {
					if m.Node().Report().Leads == 0 {
						return errors.New("it leads nothing")
					}
					return nil
				})
				end(m)
				c.advance() // two of three keep serving
				m.Start()
				r.AwaitHealthy()
			}
			c.checkFlawless(r.Machines[2])
		})
	}
}

func TestQuickRollingRestarts(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 4, small)
	c := count(t, shards, r.Machines...)
	for range 3 {
		for _, m := range r.Machines {
			m.PowerOff()
			m.Start()
		}
		c.advance()
	}
	c.check(r.Machines[0])
}

func TestWithoutAMajorityErrorsTellWhatHappened(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 3, node.Config{Shards: 1})
	must(t, r.Machines[0], set("key", "old"))
	leader, others := roles(t, r, 0)
	r.Partition(leader)

	// The leader does not know yet, and takes a write into its log.
	doubtful := make(chan error, 1)
	leader.Submit(0, []kv.Op{set("doubtful", "x")}, func(_ []kv.Result, err error) { doubtful <- err })
	stale := make(chan error, 1)
	leader.Submit(0, []kv.Op{get("key")}, func(_ []kv.Result, err error) { stale <- err })
	eventually(t, others[0], set("key", "new"))
	if err := <-doubtful; !errors.Is(err, kv.ErrUnknown) {
		t.Errorf("a write in a cut-off leader's log: %v, want outcome unknown", err)
	}
	if err := <-stale; !errors.Is(err, kv.ErrUnavailable) {
		t.Errorf("a read from a cut-off leader: %v, want unavailable", err)
	}

	var refused string
	attempts := 0
	nodetest.Await(t, "a plain refusal", func() error {
		attempts++
		refused = fmt.Sprint("refused", attempts)
		if _, err := leader.Do(set(refused, "x")); !errors.Is(err, kv.ErrUnavailable) {
			return fmt.Errorf("got %w", err)
		}
		return nil
	})
	if leader.Node().Ready(context.Background()) == nil {
		t.Error("a cut-off node says that it is ready")
	}
	r.Heal()
	r.AwaitHealthy()
	if eventually(t, leader, get(refused)).Found {
		t.Error("a write that did not happen has appeared")
	}
	if got := string(eventually(t, leader, get("key")).Value); got != "new" {
		t.Errorf("key is %q, want new", got)
	}
}

func TestRequestsGoRoundABrokenLink(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 3, node.Config{Shards: 1})
	leader, others := roles(t, r, 0)
	r.Cut(others[0], leader)
	for i := range int64(5) {
		if got := must(t, others[0], incr("n")).N; got != i+1 {
			t.Fatalf("increment %d gave %d", i+1, got)
		}
	}
	if got := string(must(t, others[0], get("n")).Value); got != "5" {
		t.Errorf("n is %q, want 5", got)
	}
}

func TestRecoverRestartsLostShardsAndBansTheLost(t *testing.T) {
	t.Parallel()
	ctx := context.Background()
	r := nodetest.Found(t, 6, node.Config{Shards: 16, Successors: 2})
	fill(t, r.Machines[0])
	if plan, err := r.Machines[0].Node().PlanRecovery(ctx); err != nil || len(plan.Shards)+len(plan.Ban) != 0 {
		t.Fatalf("plan for a healthy ring: %+v, %v", plan, err)
	}
	layout, _ := r.Machines[0].Layout()
	version := must(t, r.Machines[0], set(keyIn(0, 16), "x")).Version

	// Shard 0 loses every replica, and its neighbours two of three.
	var lost []*nodetest.Machine
	for _, peer := range r.AwaitHealthy().ShardList[0].Replicas {
		for _, m := range r.Machines {
			if m.Address() == peer.Address {
				lost = append(lost, m)
			}
		}
	}
	nodetest.Await(t, "every replica to have every write", func() error {
		last := map[uint32]uint64{}
		for _, m := range r.Machines {
			for _, replica := range m.Node().Host().Replicas() {
				shard := replica.Listing.Group.Shard
				if index, ok := last[shard]; ok && index != replica.LastIndex {
					return fmt.Errorf("shard %d has one behind", shard)
				}
				last[shard] = replica.LastIndex
			}
		}
		return nil
	})
	r.PowerOff(lost...)
	r.AwaitSurvey("a call for help", func(ring report.Ring) bool { return ring.Ideal && ring.Verdict == report.NeedsAttention })
	operator := r.Running()[0]
	plan, err := operator.Node().PlanRecovery(ctx)
	if err != nil || len(plan.Ban) != 3 || !plan.Shards[0].Empty {
		t.Fatalf("plan: %+v, %v", plan, err)
	}
	if _, err := operator.Node().Recover(ctx, "another plan"); !errors.Is(err, node.ErrRefused) {
		t.Fatalf("recovering by the wrong token: %v", err)
	}
	if _, err := operator.Node().Recover(ctx, plan.Token); err != nil {
		t.Fatal(err)
	}
	r.AwaitHealthy()

	emptied, salvaged := map[int]bool{}, 0
	for _, shard := range plan.Shards {
		if emptied[shard.Shard] = shard.Empty; !shard.Empty {
			salvaged++
		}
	}
	if salvaged == 0 {
		t.Error("no shard was restarted from a survivor")
	}
	everyKey(t, operator, get, func(key string, r kv.Result) {
		if want := !emptied[layout.ShardOf([]byte(key))]; r.Found != want {
			t.Fatalf("%s found: %v, want %v", key, r.Found, want)
		}
	})
	if next := eventually(t, operator, set(keyIn(0, 16), "y")).Version; next <= version {
		t.Errorf("a version went from %d to %d across a recovery", version, next)
	}

	for _, m := range lost {
		m.Start()
	}
	for _, m := range lost {
		nodetest.Await(t, "a banned node to stop", func() error {
			if err := m.Node().Err(); !errors.Is(err, node.ErrBanned) {
				return fmt.Errorf("its error is %w", err)
			}
			return nil
		})
		m.Kill()
		if err := m.TryStart(); !errors.Is(err, node.ErrBanned) {
			t.Errorf("restarting a banned node: %v", err)
		}
	}
	r.AwaitHealthy()
}

func TestRecoverBansAHolderThatNobodyNames(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 4, node.Config{Shards: shards, Replicas: 1, Successors: 2})
	lost := r.Machines[3] // the only directory of its own shards, too
	r.PowerOff(r.Machines...)
	for _, m := range r.Machines[:3] {
		m.Start()
	}
	r.AwaitSurvey("a ring of the rest", func(ring report.Ring) bool { return ring.Ideal && len(ring.Members) == 3 })
	if plan, err := r.Machines[0].Node().PlanRecovery(t.Context()); err != nil || len(plan.Ban) != 1 || plan.Ban[0].Address != lost.Address() {
		t.Errorf("plan: %+v, %v", plan, err)
	}
}
