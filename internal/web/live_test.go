//go:build system

package web_test

import (
	"flag"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/chordal/chordal/internal/e2e"
	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/report"
)

func TestSystemDashboardFollowsARealRing(t *testing.T) {
	r := e2e.Launch(t, 3, "--shards", "16", "--replace-after", "3s")
	for range 3 {
		r.Join("--replace-after", "3s")
	}
	home, victim := r.Nodes[0], r.Nodes[5]
	browser := newBrowser(t)
	ring := r.AwaitHealthy()
	p := open(browser, t, "http://"+home.HTTP)
	p.text("#verdict strong", "Healthy")
	p.count("#ring .node.member", 6)
	p.count("#ring .node.base", 3)

	// A lookup is drawn. Browsers would rewrite the first two keys in a path.
	far, _ := longestLookup(t, home)
	for _, key := range []string{"..", "a/../b+c d", markup, far} {
		p.find(key)
		p.text("#lookup .literal", key)
		p.text("#lookup dd > .id", keyspace.Position([]byte(key)).String())
	}
	// Fingers may still be settling, so the path is compared with the panel's.
	p.wait(`document.querySelectorAll("#ring .hop").length > 0`, "true")
	p.wait(`[...document.querySelectorAll("#ring .hop")].map(e => e.dataset.to).join() ===
		[...document.querySelectorAll("#lookup dd:nth-of-type(3) .chip")].slice(1).map(e => e.dataset.id).join()`, "true")
	p.count("#ring .key", 1)
	p.count("#ring .badged", 3)
	p.count("img", 0)
	p.inspect("real-lookup")
	p.find("\b")

	// A killed node disappears, and the verdict recovers.
	id := ring.Members[slices.IndexFunc(ring.Members, func(n report.Node) bool { return n.Address == victim.Peer })].ID
	p.count(fmt.Sprintf("#members [data-id=%q]", id), 1)
	e2e.Kill(victim)
	p.wait(`document.body.dataset.state !== "healthy"`, "true")
	p.inspect("real-killed")
	p.count(fmt.Sprintf("[data-id=%q]", id), 0)
	p.text("#verdict strong", "Healthy")
	p.count("#ring .node", 5)
	p.count("#ring .shard.healthy", 16)

	// The page says so when its own node goes away, and carries on when it is back.
	p.failingRequests = true
	e2e.Kill(home)
	p.text("#verdict strong", "This node is not answering")
	p.inspect("real-gone")
	home.Start()
	p.text("#verdict strong", "Healthy")
}

// longestLookup tries some keys, and returns the one that takes the most hops from n.
func longestLookup(t *testing.T, n *e2e.Node) (key string, longest report.Lookup) {
	t.Helper()
	for i := range 40 {
		var lookup report.Lookup
		candidate := fmt.Sprint("user:", i)
		if err := n.GetJSON("/v1/lookup/"+url.PathEscape(candidate), &lookup); err != nil {
			t.Fatal(err)
		}
		if lookup.Hops > longest.Hops {
			key, longest = candidate, lookup
		}
	}
	if key == "" {
		t.Fatal("no lookup took a hop")
	}
	return key, longest
}

func fill(t *testing.T, through *e2e.Node, keys, size int) {
	t.Helper()
	for i := range keys {
		if _, err := through.Request("PUT", fmt.Sprint("/v1/kv/user:", i), strings.Repeat("v", size)); err != nil {
			t.Fatal(err)
		}
	}
}

var picture = flag.String("picture", "", "make the README's picture, in this `file`")

// TestPicture is a tool: go generate runs it, to photograph a real ring.
func TestPicture(t *testing.T) {
	if *picture == "" {
		t.Skip("no -picture file")
	}
	r := e2e.Launch(t, 4)
	for range 5 {
		r.Join()
		r.AwaitHealthy()
	}
	home := r.Nodes[0]
	fill(t, home, 1000, 16<<10)
	key, lookup := longestLookup(t, home)
	p := open(newBrowser(t), t, "http://"+home.HTTP)
	p.view(screen{width: 1360, height: 900, scale: 1.5, scheme: "light"})
	p.find(key)
	p.count("#ring .hop", lookup.Hops)
	p.text("#verdict strong", "Healthy")
	p.wait(`document.activeElement.blur() ?? "blurred"`, "blurred")
	p.screenshot(*picture)
}
