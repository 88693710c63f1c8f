package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/spf13/pflag"

	"github.com/chordal/chordal/internal/report"
	"github.com/chordal/chordal/internal/server"
)

// daemon is a command that runs until it is stopped. It collects both its streams.
type daemon struct {
	t      *testing.T
	signal context.CancelFunc
	exited chan struct{}
	status int

	mu     sync.Mutex
	output strings.Builder
}

func (d *daemon) Write(p []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.output.Write(p)
}

func (d *daemon) String() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.output.String()
}

func launched(t *testing.T, args ...string) *daemon {
	ctx, signal := context.WithCancel(t.Context())
	d := &daemon{t: t, signal: signal, exited: make(chan struct{})}
	go func() {
		defer close(d.exited)
		d.status = run(ctx, args, strings.NewReader(""), d, d)
	}()
	t.Cleanup(d.ends)
	return d
}

// ends waits for the command to exit, with status 0.
func (d *daemon) ends() {
	d.t.Helper()
	if <-d.exited; d.status != statusDone {
		d.t.Errorf("exit status %d after\n%s", d.status, d)
	}
}

// says waits for output that matches a pattern, and returns its groups.
func (d *daemon) says(pattern string) []string {
	d.t.Helper()
	re := regexp.MustCompile(pattern)
	for deadline := time.After(time.Minute); !re.MatchString(d.String()); {
		select {
		case <-time.After(5 * time.Millisecond):
			continue
		case <-d.exited:
		case <-deadline:
		}
		d.t.Fatalf("no %s in\n%s", pattern, d)
	}
	return re.FindStringSubmatch(d.String())[1:]
}

// anyPorts keeps the test's nodes off the default ports, and the collector as it is.
func anyPorts(t *testing.T) {
	for _, flag := range []string{"LISTEN", "REDIS", "HTTP"} {
		t.Setenv("CHORDAL_"+flag, "127.0.0.1:0")
	}
	t.Setenv("GOGC", "100")
	t.Setenv("GOMEMLIMIT", "off")
}

// heldPort returns a port on which nothing answers, and which nothing else can take.
func heldPort(t *testing.T) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	return l
}

func healthyRing(t *testing.T, members int) (ring report.Ring) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		r := typed(t, "", "status", "--json")
		if r.status == statusDone && json.Unmarshal([]byte(r.stdout), &ring) == nil && len(ring.Members) == members {
			return ring
		}
		if time.Now().After(deadline) {
			t.Fatalf("no healthy ring of %d:\n%s%s", members, typed(t, "", "status").stdout, r.stderr)
		}
	}
}

func TestANewcomersFirstRing(t *testing.T) {
	anyPorts(t)
	data, joinerData := t.TempDir(), t.TempDir()
	const firstNode = `(?s)\n  0 +(\S+) +(\S+) +(\S+).*Ctrl-C`
	dev := launched(t, "dev", "--data", data, "--nodes", "3", "--shards", "4")
	first := dev.says(firstNode)
	t.Setenv("CHORDAL_ADDR", first[2])
	typed(t, "", "set", "greeting", "hello").prints("")
	client := redis.NewClient(&redis.Options{Addr: first[1]})
	defer client.Close()
	if got, err := client.Get(t.Context(), "greeting").Result(); got != "hello" {
		t.Errorf("Redis clients see %q, %v", got, err)
	}
	if ring := healthyRing(t, 3); !ring.Covered || !ring.Ideal {
		t.Errorf("a new ring is %+v", ring)
	}
	typed(t, "", "status", "--addr", first[0]).fails(statusUnknown, "--http address")
	typed(t, "", "leave").fails(statusNo)
	typed(t, "", "recover").gives(statusDone, "nothing to recover")

	typed(t, "", "serve", "--data", t.TempDir(), "--join", first[0], "--shards", "8").gives(statusUsage, "the node stopped", "--shards 4")
	joiner := launched(t, "serve", "--data", joinerData, "--join", "HTTP://"+first[0]+",", first[0])
	addr := joiner.says(`(?s) http=(\S+).*msg=ready`)[0]
	typed(t, "", "get", "greeting", "--addr", addr).prints("hello")
	typed(t, "", "serve", "--data", joinerData).fails(statusUsage, "locked")
	healthyRing(t, 4)
	typed(t, "", "leave", "--addr", addr).gives(statusDone, "has left")
	joiner.ends()

	dev.signal()
	dev.ends()
	if output := dev.String(); !strings.HasPrefix(output, "A ring of 3") || !strings.HasSuffix(output, "stops it.\n") {
		t.Errorf("dev is not quiet:\n%s", output)
	}
	typed(t, "", "dev", "--data", data, "--shards", "8").fails(statusUsage, "shards")
	t.Setenv("CHORDAL_ADDR", launched(t, "dev", "--data", data).says(firstNode)[2])
	typed(t, "", "get", "greeting").prints("hello")
}

func TestDevNumbersItsPortsAndLeavesNoNodeOut(t *testing.T) {
	d := devRing{dir: t.TempDir(), nodes: 4}
	d.network.Addresses = server.Addresses{Listen: "localhost", Redis: "[::1]:100", HTTP: "localhost:0"}
	want := server.Addresses{Listen: "127.0.0.1:7402", Redis: "[::1]:102", HTTP: "localhost:0"}
	if got, err := d.networkOf(2); err != nil || got.Addresses != want {
		t.Errorf("node 2 is at %+v, %v", got.Addresses, err)
	}
	if err := os.Mkdir(d.nodeDir(5), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := d.count(true); err == nil {
		t.Error("--nodes 4 would run over the data of 6")
	}
	if err := d.count(false); err != nil || d.nodes != 6 {
		t.Errorf("a restart runs %d nodes, %v", d.nodes, err)
	}
}

func TestAWrongStartGetsOneLine(t *testing.T) {
	anyPorts(t)
	taken := heldPort(t).Addr().String()
	serve := func(args ...string) transcript {
		return typed(t, "", append([]string{"serve", "--data", t.TempDir()}, args...)...)
	}
	typed(t, "", "serve").fails(statusUsage, "--data")
	typed(t, "", "serve", "--data", saved(t, "")).fails(statusUsage, "--data must be a directory")
	typed(t, "", "dev", "--nodes", "2").fails(statusUsage, "r+1")
	serve().fails(statusUsage, "--base", "--join")
	serve("--advertise", taken, "--base", taken).fails(statusUsage, "chordal dev")
	serve("--join", taken, "--redis", taken).fails(statusUsage, "--redis "+taken+" is in use")
	serve("--join", "127.0.0.1;7400").fails(statusUsage, "--join")
	serve("--join", taken, "stray").fails(statusUsage, "stray")
	serve("--join", taken, "--shards", "0").fails(statusUsage, "--shards")
	serve("--join", taken, "--tls-clients").fails(statusUsage, "--tls-clients")
	serve("--join", taken, "--tls-ca", "ca.crt").fails(statusUsage, "--tls-key")
	serve("--join", taken, "--password-file", saved(t, "\n")).fails(statusUsage, "empty")
	serve("--join", taken, "--listen", "0.0.0.0:0").gives(statusUsage, "chordal certs", "--tls-ca", "--insecure")
	serve("--join", taken, "--http", ":0").gives(statusUsage, "--password-file", "--insecure")
}

// The node here never finds its ring, and its ports are guarded all the same.
func TestARestartKeepsThePasswordAndTLS(t *testing.T) {
	anyPorts(t)
	t.Chdir(t.TempDir())
	data, silent := t.TempDir(), heldPort(t).Addr().String()
	typed(t, "", "certs", "127.0.0.1", "other.example").gives(statusDone)
	ca, _ := filepath.Abs("certs/ca.crt")
	password := saved(t, "open sesame\r\n")
	flags := func(host string) []string {
		return []string{
			"serve", "--data", data, "--join", silent, "--cluster", "127.0.0.1:0", "--password-file", password,
			"--tls-clients", "--tls-ca", "certs/ca.crt", "--tls-cert", "certs/" + host + ".crt", "--tls-key", "certs/" + host + ".key",
		}
	}
	typed(t, "", flags("other.example")...).fails(statusUsage, "--tls-cert", "other.example")
	first := launched(t, flags("127.0.0.1")...)
	first.says("msg=listening")
	first.signal()
	first.ends()

	t.Chdir(t.TempDir())
	node := launched(t, "serve", "--data", data, "--join", silent, "--log-level", "debug")
	ports := node.says(` redis=(\S+) cluster=(\S+) http=(\S+)`)
	t.Setenv("CHORDAL_ADDR", ports[2])
	typed(t, "", "get", "k").fails(statusUnknown, "serves TLS")
	typed(t, "", "get", "k", "--tls-ca", ca).fails(statusUsage, "needs a password")
	typed(t, "", "get", "k", "--tls-ca", ca, "--password-file", password).fails(statusUnknown, "not in its ring yet")

	secure := &tls.Config{RootCAs: x509.NewCertPool()}
	pem, _ := os.ReadFile(ca)
	secure.RootCAs.AppendCertsFromPEM(pem)
	for _, port := range ports[:2] {
		for _, c := range []struct {
			password string
			tls      *tls.Config
			admitted bool
		}{{"open sesame", secure, true}, {"sesame", secure, false}, {"", secure, false}, {"open sesame", nil, false}} {
			client := redis.NewClient(&redis.Options{Addr: port, Password: c.password, TLSConfig: c.tls, MaxRetries: -1})
			if err := client.Ping(t.Context()).Err(); (err == nil) != c.admitted {
				t.Errorf("%s with %+v: %v", port, c, err)
			}
			client.Close()
		}
	}
	remembered, _ := os.ReadFile(filepath.Join(data, flagsFile))
	if strings.Contains(node.String()+string(remembered), "sesame") {
		t.Errorf("the password is in\n%s%s", node, remembered)
	}
}

func TestWhatADirectoryRemembers(t *testing.T) {
	parse := func(line string) *pflag.FlagSet {
		flags := newServeCommand().Flags()
		if err := flags.Parse(strings.Fields(line)); err != nil {
			t.Fatal(err)
		}
		return flags
	}
	dir := t.TempDir()
	if err := rememberFlags(dir, parse("--listen :1 --advertise a --redis off --insecure --password-file /p --pprof")); err != nil {
		t.Fatal(err)
	}
	for line, want := range map[string]string{
		"":                 "--listen --advertise --redis --password-file --insecure",
		"--listen :1":      "--advertise --redis --password-file",
		"--listen b":       "--redis --password-file",
		"--password-file=": "--listen --advertise --redis --insecure",
	} {
		if got, err := recallFlags(dir, parse(line)); err != nil || strings.Join(got, " ") != want {
			t.Errorf("%q recalls %v, %v; want %s", line, got, err, want)
		}
	}
}
