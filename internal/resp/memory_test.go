//go:build system

package resp

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chordal/chordal/internal/e2e"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/report"
)

// BenchmarkPeakMemory floods the first node of three, or all of them, and reports
// the peak resident size of the first and of the larger of the others. Run it with
// -benchtime=1x.
func BenchmarkPeakMemory(b *testing.B) {
	for _, load := range []struct {
		name                          string
		clients, size, depth, batches int
		spread                        bool
		tag                           string
	}{
		{name: "1000 connections", clients: 1000, size: 256, depth: 1, batches: 20},
		{name: "1000 pipelines", clients: 1000, size: 256, depth: 64, batches: 2},
		{name: "64 largest values", clients: 64, size: kv.MaxValue, depth: 1, batches: 1},
		{name: "64 largest values over all nodes", clients: 64, size: kv.MaxValue, depth: 1, batches: 1, spread: true},
		{name: "64 largest values in one shard", clients: 64, size: kv.MaxValue, depth: 1, batches: 1, spread: true, tag: "{hot}"},
	} {
		b.Run(load.name, func(b *testing.B) {
			ring := e2e.Launch(b, 3)
			ring.Nodes[0].AwaitSurvey("a new ring to finish spreading its leaderships", 3, balanced)
			value := make([]byte, load.size)
			_, _ = rand.Read(value)
			body := appendBulk(nil, value)
			var clients []*client
			for i := range load.clients {
				target := ring.Nodes[0]
				if load.spread {
					target = ring.Nodes[i%len(ring.Nodes)]
				}
				clients = append(clients, dial(b, target.Redis))
			}
			var refused atomic.Int64
			before := elections(b, ring)
			for _, verb := range []string{"SET", "GET"} {
				var running sync.WaitGroup
				for i, c := range clients {
					running.Go(func() {
						_ = c.SetDeadline(time.Now().Add(10 * patience))
						for range load.batches * b.N {
							if err := exchange(c, verb, fmt.Sprint(load.tag, i), load.depth, body, &refused); err != nil {
								b.Errorf("%s: %v", verb, err)
								return
							}
						}
					})
				}
				running.Wait()
				b.ReportMetric(peakMiB(b, ring.Nodes[0]), "MiB-after-"+verb)
			}
			b.ReportMetric(max(peakMiB(b, ring.Nodes[1]), peakMiB(b, ring.Nodes[2])), "MiB-others")
			b.ReportMetric(float64(refused.Load()), "refused")
			b.ReportMetric(elections(b, ring)-before, "elections")
		})
	}
}

func balanced(ring report.Ring) bool {
	byLeads := func(a, b report.Node) int { return a.Leads - b.Leads }
	return ring.Verdict == report.Healthy && slices.MaxFunc(ring.Members, byLeads).Leads-slices.MinFunc(ring.Members, byLeads).Leads < 2
}

// exchange sends one pipeline and checks its replies, without a copy of any value.
func exchange(c *client, verb, prefix string, depth int, body []byte, refused *atomic.Int64) error {
	out, want := bufio.NewWriterSize(c, 32<<10), body
	for i := range depth {
		key := fmt.Sprint(prefix, ":", i)
		if verb == "GET" {
			_, _ = out.WriteString(encode(verb, key))
			continue
		}
		_, _ = out.WriteString("*3" + encode(verb, key)[2:])
		_, _ = out.Write(body)
		want = []byte("+OK\r\n")
	}
	if err := out.Flush(); err != nil {
		return err
	}
	got := make([]byte, min(len(want), 64<<10))
	for range depth {
		if head, err := c.in.Peek(2); err != nil {
			return err
		} else if head[0] == '-' || head[1] == '-' { // an error, or the key that it left unset
			line, _ := c.in.ReadString('\n')
			if refused.Add(1) == 1 {
				c.t.Logf("%s: %s", verb, line)
			}
			continue
		}
		for rest := want; len(rest) > 0; {
			n, err := io.ReadFull(c.in, got[:min(len(got), len(rest))])
			if err != nil || !bytes.Equal(got[:n], rest[:n]) {
				return fmt.Errorf("wrong reply %.40q: %w", got[:n], err)
			}
			rest = rest[n:]
		}
	}
	return nil
}

func elections(b *testing.B, ring *e2e.Ring) (sum float64) {
	for _, n := range ring.Nodes {
		count, served := e2e.Sum([]*e2e.Node{n}, "chordal_elections_total")
		if !served {
			b.Fatalf("%s counts no elections", n.Peer)
		}
		sum += count
	}
	return sum
}

func peakMiB(b *testing.B, p *e2e.Node) float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	_, rest, found := strings.Cut(string(status), "VmHWM:")
	if !found {
		b.Fatalf("%s has stopped", p.Peer)
	}
	kib, _ := strconv.ParseFloat(strings.Fields(rest)[0], 64)
	return kib / 1024
}
