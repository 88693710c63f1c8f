//go:build system

package web_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chordal/chordal/internal/report"
)

// A process is one `chordal serve`, on loopback.
type process struct {
	t                 *testing.T
	program, dir      string
	peer, redis, http string
	cmd               *exec.Cmd
}

// newProcesses builds the program and gives n nodes their addresses. It starts none.
func newProcesses(t *testing.T, n int) []*process {
	t.Helper()
	program := filepath.Join(t.TempDir(), "chordal")
	if out, err := exec.Command("go", "build", "-o", program, "../../cmd/chordal").CombinedOutput(); err != nil {
		t.Fatalf("go build: %v\n%s", err, out)
	}
	ports := freePorts(t, 3*n)
	nodes := make([]*process, n)
	for i := range nodes {
		p := &process{t: t, program: program, dir: t.TempDir(), peer: ports[i], redis: ports[n+i], http: ports[2*n+i]}
		t.Cleanup(func() {
			p.kill()
			if t.Failed() {
				t.Logf("log of %s:\n%s", p.peer, p.log())
			}
		})
		nodes[i] = p
	}
	return nodes
}

// freePorts returns addresses below the range that the kernel hands out, so
// that no outgoing connection takes one while its node is down.
func freePorts(t *testing.T, n int) []string {
	t.Helper()
	var free []string
	for port := 10000 + os.Getpid()%200*100; len(free) < n; port++ {
		if port == 32768 {
			t.Fatal("no free ports")
		}
		if l, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port)); err == nil {
			free = append(free, l.Addr().String())
			l.Close()
		}
	}
	return free
}

func found(founders []*process, flags ...string) {
	var base []string
	for _, p := range founders {
		base = append(base, p.peer)
	}
	for _, p := range founders {
		p.start(append([]string{"--base", strings.Join(base, ",")}, flags...)...)
	}
}

func (p *process) start(flags ...string) {
	p.t.Helper()
	log, err := os.OpenFile(filepath.Join(p.dir, "log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		p.t.Fatal(err)
	}
	defer log.Close()
	args := []string{"serve", "--data", filepath.Join(p.dir, "data"), "--listen", p.peer, "--redis", p.redis, "--http", p.http}
	cmd := exec.Command(p.program, append(args, flags...)...)
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		p.t.Fatal(err)
	}
	p.cmd = cmd
}

func (p *process) kill() {
	if p.cmd != nil {
		_ = p.cmd.Process.Kill()
		_ = p.cmd.Wait() // It reports the kill.
		p.cmd = nil
	}
}

func (p *process) log() string {
	text, _ := os.ReadFile(filepath.Join(p.dir, "log")) // There is none until it starts.
	return string(text)
}

func (p *process) request(method, path, body string) (string, error) {
	request, err := http.NewRequest(method, "http://"+p.http+path, strings.NewReader(body))
	if err != nil {
		return "", err
	}
	response, err := (&http.Client{Timeout: patience}).Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode >= 300 {
		err = fmt.Errorf("%s %s: %s: %s", method, path, response.Status, reply)
	}
	return string(reply), err
}

func (p *process) getJSON(path string, into any) error {
	reply, err := p.request("GET", path, "")
	if err != nil {
		return err
	}
	return json.Unmarshal([]byte(reply), into)
}

func (p *process) fill(t *testing.T, keys, size int) {
	t.Helper()
	for i := range keys {
		if _, err := p.request("PUT", fmt.Sprint("/v1/kv/user:", i), strings.Repeat("v", size)); err != nil {
			t.Fatal(err)
		}
	}
}

func (p *process) waitHealthy(t *testing.T, members int) (ring report.Ring) {
	t.Helper()
	eventually(t, func() error {
		ring = report.Ring{}
		if err := p.getJSON("/v1/ring", &ring); err != nil {
			return err
		}
		if ring.Verdict != report.Healthy || len(ring.Members) != members {
			return fmt.Errorf("%d of %d members, %s: %s", len(ring.Members), members, ring.Verdict, ring.Reason)
		}
		return nil
	})
	return ring
}

func eventually(t *testing.T, condition func() error) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(100 * time.Millisecond) {
		err := condition()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}
