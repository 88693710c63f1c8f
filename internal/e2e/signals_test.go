//go:build system && linux

package e2e

import (
	"syscall"
	"testing"
	"time"
)

func TestSystemAllOfGoOutlivesJoinsAndKills(t *testing.T) { keepFiles(t, goSources(t, 1)) }

// killLeader returns the longest that kill -9 of the busiest leader made another node's client wait.
func killLeader(t testing.TB, r *Ring) time.Duration {
	leader, others := r.Busiest()
	c := count(t, others...)
	Kill(leader)
	pause := c.checkFlawless(others[0])
	leader.Start()
	return pause
}

func TestSystemKilledLeaderCostsNoErrorAndNoRepeat(t *testing.T) {
	r := New(t, program, 4).Found()
	for range 3 {
		killLeader(t, r)
	}
}

func signalAll(nodes []*Node, s syscall.Signal) {
	for _, n := range nodes {
		n.Signal(s)
	}
}

func TestSystemAllButOneFrozen(t *testing.T) {
	r := New(t, program, 5).Found("--replace-after", "2s")
	awake, frozen := r.Nodes[0], r.Nodes[1:]
	c := count(t, r.Nodes...)
	signalAll(frozen, syscall.SIGSTOP)
	awaitRingOf(awake, 1)
	refused := checkRefuses(t, awake)
	signalAll(frozen, syscall.SIGCONT)
	r.AwaitHealthy()
	c.check(awake)
	checkAbsent(t, awake, refused)
}
