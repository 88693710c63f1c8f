//go:build system && linux

package e2e

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/chordal/chordal/internal/report"
)

// measure reports the median and the worst of what a trial returns.
func measure(b *testing.B, trial func() time.Duration) {
	var times []time.Duration
	for b.Loop() {
		times = append(times, trial())
	}
	slices.Sort(times)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(times[len(times)/2].Seconds(), "median-s")
	b.ReportMetric(times[len(times)-1].Seconds(), "worst-s")
}

func BenchmarkPauseWhenALeaderIsKilled(b *testing.B) {
	r := New(b, program, 4).Found()
	measure(b, func() time.Duration { return killLeader(b, r) })
}

// A frozen process breaks no connection, like a machine that has lost power.
func BenchmarkPauseWhenALeaderFallsSilent(b *testing.B) {
	r := New(b, program, 4).Found()
	measure(b, func() time.Duration {
		leader, others := r.Busiest()
		c := count(b, others...)
		leader.Signal(syscall.SIGSTOP)
		defer leader.Signal(syscall.SIGCONT)
		return c.checkFlawless(others[0])
	})
}

func BenchmarkErrorWithoutAMajority(b *testing.B) {
	r := New(b, program, 3).Found()
	measure(b, func() time.Duration {
		survivor, others := r.Busiest()
		Kill(others[0])
		others[1].Signal(syscall.SIGSTOP)
		defer others[0].Start()
		defer others[1].Signal(syscall.SIGCONT)
		start := time.Now()
		checkRefuses(b, survivor)
		return time.Since(start)
	})
}

func BenchmarkMergeAfterAPartition(b *testing.B) {
	l := newLAN(b)
	measure(b, func() time.Duration {
		minority, _ := l.partition()
		time.Sleep(10 * time.Second) // so that TCP and the dialler have backed off
		start := time.Now()
		l.heal()
		minority[0].AwaitSurvey("one ideal ring", len(l.Nodes), func(ring report.Ring) bool { return ring.Ideal })
		defer l.AwaitHealthy()
		return time.Since(start)
	})
}
