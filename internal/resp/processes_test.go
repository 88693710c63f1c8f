//go:build system

package resp

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chordal/chordal/internal/report"
)

// liveRing is a ring of real processes.
type liveRing struct {
	t       testing.TB
	program string
	nodes   []*process
}

type process struct {
	*exec.Cmd
	peer, redis, cluster, http string
}

func foundRing(t testing.TB, founders int) *liveRing {
	r := &liveRing{t: t, program: filepath.Join(t.TempDir(), "chordal")}
	if out, err := exec.Command("go", "build", "-o", r.program, "../../cmd/chordal").CombinedOutput(); err != nil {
		t.Fatalf("build: %v\n%s", err, out)
	}
	var base []string
	for range founders {
		base = append(base, r.reserve().peer)
	}
	for _, p := range r.nodes {
		r.launch(p, "--base", strings.Join(base, ","))
	}
	r.settle(founders)
	return r
}

// reserve picks ports for a node, on a loopback address of its own, where no
// outgoing connection can take them in the meantime.
func (r *liveRing) reserve() *process {
	p := &process{}
	for _, addr := range []*string{&p.peer, &p.redis, &p.cluster, &p.http} {
		listener, err := net.Listen("tcp", fmt.Sprintf("127.63.79.%d:0", len(r.nodes)+1))
		if err != nil {
			r.t.Fatal(err)
		}
		defer listener.Close()
		*addr = listener.Addr().String()
	}
	r.nodes = append(r.nodes, p)
	return p
}

func (r *liveRing) launch(p *process, flags ...string) {
	dir := r.t.TempDir()
	log, err := os.Create(filepath.Join(dir, "log"))
	if err != nil {
		r.t.Fatal(err)
	}
	defer log.Close()
	p.Cmd = exec.Command(r.program, append([]string{
		"serve", "--data", filepath.Join(dir, "data"),
		"--listen", p.peer, "--redis", p.redis, "--cluster", p.cluster, "--http", p.http,
	}, flags...)...)
	p.Stderr = log
	if err := p.Start(); err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() {
		p.kill()
		if text, _ := os.ReadFile(log.Name()); r.t.Failed() {
			r.t.Logf("the log of %s ends:\n%s", p.peer, text[max(0, len(text)-1500):])
		}
	})
}

func (r *liveRing) join() { r.launch(r.reserve(), "--join", r.nodes[0].peer) }

func (p *process) kill() {
	_ = p.Process.Kill()
	_ = p.Wait()
}

// settled reports whether the ring has that many members, and every shard is where it belongs.
func (r *liveRing) settled(members int) bool {
	response, err := http.Get("http://" + r.nodes[0].http + "/v1/ring")
	if err != nil {
		return false
	}
	defer response.Body.Close()
	var ring report.Ring
	return json.NewDecoder(response.Body).Decode(&ring) == nil && len(ring.Members) == members && ring.Ideal &&
		ring.Shards == report.Shards{Total: 64, Available: 64}
}

func (r *liveRing) settle(members int) {
	eventually(r.t, "the ring settles", func() bool { return r.settled(members) })
}
