//go:build system

package web_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/chordal/chordal/internal/e2e"
	"github.com/chordal/chordal/internal/node/nodetest"
)

// TestSystemMetricsAndLogs takes a real ring through requests, a join, idleness
// and deaths. internal/metrics checks the docs.
func TestSystemMetricsAndLogs(t *testing.T) {
	r := e2e.Launch(t, 3, "--shards", "16")
	home := r.Nodes[0]
	fill(t, home, 50, 100)
	if err := home.Client().Get(t.Context(), "user:1").Err(); err != nil {
		t.Fatal(err)
	}
	r.Join()
	r.AwaitHealthy()
	longestLookup(t, home)
	nodes := r.Nodes

	for series, want := range map[string]float64{
		`chordal_requests_total{command="put",outcome="ok",protocol="http"}`:  50,
		`chordal_request_seconds_count{command="put",protocol="http"}`:        50,
		`chordal_requests_total{command="get",outcome="ok",protocol="redis"}`: 1,
		`chordal_request_seconds_count{command="get",protocol="redis"}`:       1,
		`chordal_shards{state="healthy"}`:                                     16,
		`chordal_shards{state="unavailable"}`:                                 0,
		`chordal_replicas`:                                                    48,
		`chordal_monitor_violations_total{monitor="NoDuplicates"}`:            0,
	} {
		waitForSum(t, nodes, series, func(sum float64) bool { return sum == want })
	}
	positive := func(sum float64) bool { return sum > 0 }
	for _, series := range []string{
		`chordal_lookup_hops_sum`,
		`chordal_stabilizations_total`,
		`chordal_pointer_changes_total{pointer="predecessor"}`,
		`chordal_pointer_changes_total{pointer="successors"}`,
		`chordal_elections_total`,
		`chordal_moved_bytes_total{direction="sent"}`,
		`chordal_moved_bytes_total{direction="received"}`,
		`chordal_fsync_seconds_sum`,
		`chordal_disk_bytes`,
		`go_goroutines`,
	} {
		waitForSum(t, nodes, series, positive)
	}

	waitForSilence(t, nodes)
	for _, p := range nodes {
		if text := p.Log() + p.Scrape(); strings.Contains(text, "user:") || strings.Contains(text, "vvvv") {
			t.Errorf("a key or a value reached the log or the metrics of %s", p.Peer)
		}
	}

	// Two members are too few for lists of two, and some shards lose their majority.
	logged := home.Log()
	e2e.Kill(nodes[2:]...)
	waitForSum(t, nodes[:2], `chordal_monitor_violations_total{monitor="NoDuplicates"}`, positive)
	waitForSum(t, nodes[:2], `chordal_shards{state="under_replicated"}`, positive)
	waitForSum(t, nodes[:2], `chordal_shards{state="unavailable"}`, positive)
	if home.Log() == logged {
		t.Error("half the ring died, and nothing was logged")
	}
}

// waitForSilence waits until each node has stabilized five times, on average,
// with no line in any log. The last moves of a join may still be logged first.
func waitForSilence(t *testing.T, nodes []*e2e.Node) {
	t.Helper()
	var logs string
	var since float64
	nodetest.Await(t, "quiet logs", func() error {
		var now string
		for _, p := range nodes {
			now += p.Log()
		}
		rounds, _ := e2e.Sum(nodes, "chordal_stabilizations_total")
		if now != logs {
			logs, since = now, rounds
		}
		if rounds < since+float64(5*len(nodes)) {
			return fmt.Errorf("the idle ring last logged %v stabilizations ago", rounds-since)
		}
		return nil
	})
}

func waitForSum(t *testing.T, nodes []*e2e.Node, series string, good func(float64) bool) {
	t.Helper()
	nodetest.Await(t, series, func() error {
		if total, served := e2e.Sum(nodes, series); !served || !good(total) {
			return fmt.Errorf("%s sums to %v (served: %v)", series, total, served)
		}
		return nil
	})
}
