package node_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chordal/chordal/internal/node"
	"github.com/chordal/chordal/internal/node/nodetest"
	"github.com/chordal/chordal/internal/report"
)

func TestJoinersTakeTheirShare(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 4, node.Config{Shards: 32})
	fill(t, r.Machines[0])
	c := count(t, shards, r.Machines...)
	for range 4 {
		r.Join()
	}
	r.AwaitHealthy()
	c.checkFlawless(r.Machines[7])
	checkFilled(t, r.Machines[5])
	ring := r.AwaitSurvey("every node to lead, and none to lead much", func(ring report.Ring) bool {
		return !slices.ContainsFunc(ring.Members, func(m report.Node) bool { return m.Leads == 0 || m.Leads > 6 })
	})
	replicas := 0
	for _, m := range ring.Members {
		replicas += m.Replicas
	}
	if replicas != 3*32 {
		t.Errorf("the nodes have %d replicas, want %d", replicas, 3*32)
	}
}

func TestSilentNodeIsReplacedOnlyAfterTheWait(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 4, small)
	fill(t, r.Machines[0])
	gone := r.Machines[3]
	held := gone.Node().Report().Replicas
	gone.Kill()
	r.AwaitSurvey("the ring to close over it", func(ring report.Ring) bool {
		return ring.Ideal && ring.Shards.Available == shards && ring.Shards.UnderReplicated == held
	})
	gone.Start()
	r.AwaitHealthy()
	for _, m := range r.Machines {
		if moved := total(m.Metrics.MovedBytes); moved != 0 {
			t.Errorf("%s moved %v bytes for a restart", m.Address(), moved)
		}
	}

	r.Config.ReplaceAfter = time.Second
	r.PowerOff(r.Machines...)
	for _, m := range r.Machines[:3] {
		m.Start()
	}
	r.AwaitHealthy()
	r.Machines[0].Kill() // every shard can now spare another
	checkFilled(t, r.Machines[1])

	// Back again, it must give up the replicas that were replaced.
	r.Machines[0].Start()
	gone.Start()
	r.AwaitHealthy()
	checkFilled(t, gone)
}

func leave(m *nodetest.Machine) (steps []report.Leave, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), nodetest.Patience)
	defer cancel()
	err = m.Node().Leave(ctx, func(l report.Leave) { steps = append(steps, l) })
	return steps, err
}

func TestEveryFounderCanLeave(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 3, small)
	founders := slices.Clone(r.Machines)
	fill(t, founders[0])
	if _, err := leave(founders[0]); !errors.Is(err, node.ErrRefused) || !strings.Contains(err.Error(), "2 members") {
		t.Fatalf("leaving a ring of three: %v", err)
	}
	heirs := []*nodetest.Machine{r.Join(), r.Join(), r.Join()}
	r.AwaitHealthy()
	c := count(t, shards, heirs...)
	for _, m := range founders {
		steps, err := leave(m)
		if err != nil || steps[0].Remaining == 0 || steps[len(steps)-1].Remaining != 0 {
			t.Fatalf("leave: %v, after %v", err, steps)
		}
		<-m.Node().Done()
	}
	if ring := r.AwaitHealthy(); ring.Base.Live != 0 || !ring.Covered {
		t.Errorf("base %+v, covered %v; want no founder, and the proof by principals", ring.Base, ring.Covered)
	}
	c.checkFlawless(heirs[0])
	checkFilled(t, heirs[1])
}

func TestALeaveIsRefusedWithTheReason(t *testing.T) {
	t.Parallel()
	refused := func(m *nodetest.Machine, reason string) {
		t.Helper()
		if _, err := leave(m); !errors.Is(err, node.ErrRefused) || !strings.Contains(err.Error(), reason) {
			t.Errorf("leave: %v, want it refused with %q", err, reason)
		}
	}
	refused(nodetest.Found(t, 4, small).Machines[0], "lists of 3 successors needs 4")

	r := nodetest.Found(t, 6, node.Config{Shards: 1, Successors: 2})
	var holders []*nodetest.Machine
	for _, m := range r.Machines {
		if len(m.Node().Host().Replicas()) > 0 {
			holders = append(holders, m)
		}
	}
	r.PowerOff(holders[1:]...)
	r.AwaitSurvey("a ring of the rest", func(ring report.Ring) bool { return ring.Ideal && len(ring.Members) == 4 })
	refused(holders[0], "lost its majority")
}

func TestOneReplicaMoves(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 3, node.Config{Shards: shards, Replicas: 1})
	fill(t, r.Machines[0])
	heir := r.Join()
	r.AwaitHealthy()
	c := count(t, shards, heir)
	if _, err := leave(r.Machines[0]); err != nil {
		t.Fatal(err)
	}
	r.AwaitHealthy()
	c.checkFlawless(heir)
	checkFilled(t, heir)
}

func TestShardsAreFoundFarFromTheirSuccessors(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 3, node.Config{Shards: shards, Replicas: 2})
	fill(t, r.Machines[0])
	// A joiner may be given a replica before it declines, and then gives it back.
	stranded := func(ring report.Ring) bool {
		for _, shard := range ring.ShardList {
			first, _ := slices.BinarySearchFunc(ring.Members, shard.End, func(m report.Node, id string) int { return strings.Compare(m.ID, id) })
			if n := len(ring.Members); ring.Members[first%n].Replicas+ring.Members[(first+1)%n].Replicas == 0 {
				return true
			}
		}
		return false
	}
	for !stranded(r.AwaitHealthy()) {
		for range 4 {
			r.Join().Node().Decline(true)
		}
	}
	joiners := r.Machines[3:]
	checkFilled(t, joiners[len(joiners)-1])
	for _, m := range joiners {
		m.Node().Decline(false)
	}
	r.AwaitHealthy()
	checkFilled(t, joiners[0])
}

func TestWipedFounderIsANewNode(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 3, small)
	fill(t, r.Machines[0])
	for _, m := range r.Machines { // the one that wrote the charter too
		before := m.Node().Report().Node
		m.Kill()
		m.Wipe()
		m.Start()
		r.AwaitHealthy()
		if after := m.Node().Report(); after.Node == before || after.Founder || after.Replicas != shards {
			t.Fatalf("a wiped founder came back as %+v", after)
		}
	}
	checkFilled(t, r.Machines[0])
}

func TestNodesComeBackAtNewAddresses(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 4, small)
	fill(t, r.Machines[0])
	one := r.Machines[2]
	one.Kill()
	one.Move()
	one.Base = nil
	one.Start()
	r.AwaitHealthy()
	checkFilled(t, one)

	r.PowerOff(r.Machines...)
	for _, m := range r.Machines {
		m.Move()
	}
	for _, m := range r.Machines {
		m.Base = nodetest.Addresses(r.Machines)
		m.Start()
	}
	r.AwaitHealthy()
	checkFilled(t, r.Machines[0])
}

func TestFoundingSettingsCannotChange(t *testing.T) {
	t.Parallel()
	r := nodetest.Found(t, 3, small)
	m := r.Machines[0]
	m.Stop()
	for flag, cfg := range map[string]node.Config{"--shards": {Shards: 16}, "--replicas": {Replicas: 2}, "--successors": {Successors: 3}} {
		r.Config = cfg
		if err := m.TryStart(); !errors.Is(err, node.ErrConfig) || !strings.Contains(err.Error(), flag) {
			t.Errorf("restart with another %s: %v", flag, err)
		}
	}
	r.Config = node.Config{}
	m.Start()
	r.AwaitHealthy()

	r.Config = node.Config{Replicas: 4}
	if err := r.AddBase(3)[0].TryStart(); !errors.Is(err, node.ErrConfig) || !strings.Contains(err.Error(), "r+1") {
		t.Errorf("founding with more replicas than r+1: %v", err)
	}
}
