package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/chordal/chordal/internal/httpapi"
	"github.com/chordal/chordal/internal/httpapi/apitest"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/report"
)

// transcript is what one command line did.
type transcript struct {
	t              *testing.T
	args           []string
	status         int
	stdout, stderr string
}

func typed(t *testing.T, stdin string, args ...string) transcript {
	var stdout, stderr strings.Builder
	status := run(t.Context(), args, strings.NewReader(stdin), &stdout, &stderr)
	return transcript{t, args, status, stdout.String(), stderr.String()}
}

// gives checks the status, and that each part was printed.
func (r transcript) gives(status int, parts ...string) transcript {
	r.t.Helper()
	if r.status != status || slices.ContainsFunc(parts, func(p string) bool { return !strings.Contains(r.stdout+r.stderr, p) }) {
		r.t.Errorf("chordal %.80q: status %d, want %d and %q\n%.2000s%s", r.args, r.status, status, parts, r.stdout, r.stderr)
	}
	return r
}

// fails is gives for an error of one line, and nothing else.
func (r transcript) fails(status int, parts ...string) {
	r.t.Helper()
	if r.gives(status, parts...); r.stdout != "" || strings.Count(r.stderr, "\n") != 1 {
		r.t.Errorf("chordal %.80q: want one line on stderr, got\n%s%s", r.args, r.stdout, r.stderr)
	}
}

// prints checks that the command succeeded with exactly this output.
func (r transcript) prints(stdout string) {
	r.t.Helper()
	if r.gives(statusDone); r.stdout != stdout {
		r.t.Errorf("chordal %.80q printed %.200q, want %.200q", r.args, r.stdout, stdout)
	}
}

// pointAt makes node the one that commands talk to.
func pointAt(t *testing.T, node *apitest.Node, config httpapi.Config) string {
	addr := node.Serve(t, config)
	t.Setenv("CHORDAL_ADDR", addr)
	return addr
}

func saved(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestKeyCommands(t *testing.T) {
	node := apitest.NewNode()
	addr := pointAt(t, node, httpapi.Config{})
	typed(t, "\x00\xff\r\n", "set", "../\x1b[2J").prints("")
	typed(t, "", "get", "../\x1b[2J", "--addr", " HTTP://"+addr+"/").prints("\x00\xff\r\n")
	typed(t, "", "scan").prints(`"../\x1b[2J"` + "\n")
	typed(t, "", "scan", "--json").prints(`{"key_base64":"Li4vG1sySg=="}` + "\n")
	typed(t, "", "set", "n", "-1").fails(statusUsage, "put --")
	typed(t, "", "set", "--ttl", "1h", "--", "n", "-1").prints("")
	typed(t, "", "scan", "--match", "n*").prints("n\n")
	typed(t, "", "export").gives(statusDone, `{"key":"n","value":"-1","expires_at":"`, "Exported 2 keys")
	typed(t, "", "del", "n").prints("")
	typed(t, "", "del", "n").fails(statusNo, "no such key")
	typed(t, "", "get", "n").fails(statusNo, "no such key")

	typed(t, "", "get").fails(statusUsage, "get KEY")
	typed(t, "", "set", "--ttl", "0s", "k", "v").fails(statusUsage, "--ttl")
	typed(t, "", "get", strings.Repeat("k", kv.MaxKey+1)).fails(statusUsage, "16 KiB")
	typed(t, strings.Repeat("v", kv.MaxValue+1), "set", "k").fails(statusUsage, "16 MiB")
	node.Fail(fmt.Errorf("%w: \x1b[2J", kv.ErrUnknown))
	typed(t, "", "set", "k", "v").fails(statusUnknown, `outcome unknown: \x1b[2J`)
	typed(t, "", "export").fails(statusUnknown, "incomplete")
}

func TestAnotherServerIsNotMistakenForANode(t *testing.T) {
	other := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	typed(t, "", "set", "k", "v", "--addr", other.URL).fails(statusUnknown, "not as a Chordal node")
	other.Close()
	typed(t, "", "get", "k", "--addr", other.URL).fails(statusUnknown, "no node answers", "--addr")
}

func TestImport(t *testing.T) {
	pointAt(t, apitest.NewNode(), httpapi.Config{})
	const good = `{"key":"a","value":"1"}` + "\r\n"
	typed(t, "", "import", saved(t, good+"\r\n{}")).fails(statusUsage, "line 3: neither key", "nothing was imported")
	typed(t, "", "scan").prints("")
	typed(t, good+"{}", "import", "-").fails(statusUsage, "line 2", "imported the 1 key before it")
	typed(t, "", "scan").prints("a\n")
	typed(t, "", "import", t.TempDir()).fails(statusUsage, "directory")

	many := strings.Repeat(good, importBatchKeys) + `{"key":"a","value":"last"}
{"key":"old","value":"","expires_at":"2001-01-01T00:00:00Z"}`
	typed(t, "", "import", saved(t, "\ufeff"+many)).gives(statusDone, "Imported 4098 keys, of which 1 had already expired")
	typed(t, "", "export").prints(`{"key":"a","value":"last"}` + "\n")
}

func TestTransfersOutlastAShardsHiccup(t *testing.T) {
	node := apitest.NewNode()
	pointAt(t, node, httpapi.Config{})
	hiccup := func(_ int, _ []kv.Op, _ func() ([]kv.Result, error), done func([]kv.Result, error)) {
		node.Intercept(nil)
		done(nil, kv.ErrUnknown)
	}
	const line = `{"key":"a","value":"1"}` + "\n"
	node.Intercept(hiccup)
	typed(t, line, "import", "-").gives(statusDone, "Imported 1 key.")
	node.Intercept(hiccup)
	typed(t, "", "export").prints(line)
}

func TestPasswordAndTLS(t *testing.T) {
	dir := t.TempDir()
	typed(t, "", "certs", "--dir", dir, "LOCALHOST:7400,", "127.0.0.1:7401").gives(statusDone, "--tls-cert "+filepath.Join(dir, "127.0.0.1.crt"))
	typed(t, "", "certs", "--dir", dir, "127.0.0.1").fails(statusUsage, "already has a certificate")
	pair, err := tls.LoadX509KeyPair(filepath.Join(dir, "127.0.0.1.crt"), filepath.Join(dir, "127.0.0.1.key"))
	if err != nil {
		t.Fatal(err)
	}
	plain := apitest.NewNode().Serve(t, httpapi.Config{})
	addr := pointAt(t, apitest.NewNode(), httpapi.Config{Password: "sesame", TLS: &tls.Config{Certificates: []tls.Certificate{pair}}})
	typed(t, "", "scan").fails(statusUnknown, "serves TLS")
	typed(t, "", "scan", "--addr", "https://"+addr).fails(statusUnknown, "cannot trust", "--tls-ca")
	t.Setenv("CHORDAL_TLS_CA", filepath.Join(dir, "ca.crt"))
	typed(t, "", "scan", "--addr", plain).fails(statusUnknown, "does not serve TLS")
	typed(t, "", "scan", "--addr", "http://"+plain).prints("")
	typed(t, "", "scan").fails(statusUsage, "needs a password")
	typed(t, "", "scan", "--password-file", saved(t, "other")).fails(statusUsage, "refuses the password")
	typed(t, "", "scan", "--password-file", saved(t, "\ufeffsesame\r\n")).prints("")
}

func TestStatusSaysWhetherTheProofCoversTheRing(t *testing.T) {
	status := func(change func(*report.Ring), args ...string) transcript {
		node := apitest.NewNode()
		change(&node.Ring)
		pointAt(t, node, httpapi.Config{})
		return typed(t, "", append([]string{"status"}, args...)...)
	}
	status(func(*report.Ring) {}).gives(statusDone, "HEALTHY: all is well", "covers the state that the ring is in now")
	status(func(r *report.Ring) { r.Members[0].Restarted = true }).gives(statusDone, "founder, restarted")
	status(func(r *report.Ring) { r.Covered = false }).gives(statusDone, "does not cover", "whole base or 3 principals")
	broken := func(r *report.Ring) {
		r.Verdict, r.Valid, r.Covered, r.Violations = report.NeedsAttention, false, false, []string{"OrderedRing"}
	}
	status(broken).gives(statusNo, "NEEDS ATTENTION", "violated: OrderedRing", "does not cover")
	status(broken, "--json").gives(statusNo, `"valid": false`)
	typed(t, "", "lookup", "k").gives(statusDone, "a.example:7400 (leader)")
}

func TestLeaveReportsHowItEnded(t *testing.T) {
	node := apitest.NewNode()
	pointAt(t, node, httpapi.Config{})
	typed(t, "", "leave").gives(statusDone, "a.example:7400 has left")
	node = apitest.NewNode()
	node.OnLeave = func(_ context.Context, progress func(report.Leave)) error {
		progress(report.Leave{})
		return fmt.Errorf("%w: too few members", apitest.ErrRefused)
	}
	pointAt(t, node, httpapi.Config{})
	typed(t, "", "leave").fails(statusNo, "too few members")
}

func TestRecoverAsksFirst(t *testing.T) {
	t.Setenv("CHORDAL_YES", "true")
	for _, c := range []struct {
		answer string
		flags  []string
		status int
		done   bool
	}{
		{"", nil, statusNo, false}, {"no\n", nil, statusNo, false}, {"yes\n", []string{"--dry-run", "--yes"}, statusDone, false},
		{"YES\r\n", nil, statusDone, true}, {"", []string{"--yes"}, statusDone, true},
	} {
		node := apitest.NewNode()
		pointAt(t, node, httpapi.Config{})
		typed(t, c.answer, append([]string{"recover"}, c.flags...)...).gives(c.status, "any write after 2030-01-31T12:00:00Z", "EVERY KEY", "b.example:7400")
		if node.Recovered.Load() != c.done {
			t.Errorf("%+v: recovered = %v", c, !c.done)
		}
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		if cmd.Short == "" || !cmd.HasSubCommands() && !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s lacks a summary or an example", cmd.CommandPath())
		}
		for _, child := range cmd.Commands() {
			visit(child)
		}
	}
	visit(newRootCommand())
	typed(t, "", "completion", "bash").gives(statusDone, "__start_chordal")
	typed(t, "", "completion", "cmd").fails(statusUsage, "unknown shell")
	typed(t, "", "version").gives(statusDone, "chordal ", " go1.")
	t.Setenv("CHORDAL_JSON", "maybe")
	typed(t, "", "version").fails(statusUsage, "CHORDAL_JSON")
}
