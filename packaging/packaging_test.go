//go:build system

package packaging

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
)

func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, &stderr)
	}
	return string(out)
}

func TestSystemThePackagedProgramStoresAKey(t *testing.T) {
	root := t.TempDir()
	t.Setenv("DIST", t.TempDir())
	built := strings.Fields(output(t, exec.Command("./build", "linux/"+runtime.GOARCH)))
	if len(built) != 2 {
		t.Fatalf("built %q, want an archive and a .deb", built)
	}
	if listing := output(t, exec.Command("tar", "-tzf", built[0])); !strings.Contains(listing, "/chordal\n") {
		t.Errorf("the archive holds only\n%s", listing)
	}
	output(t, exec.Command("dpkg-deb", "--extract", built[1], root))
	t.Chdir(root)

	// The program under test is the one that the unit would start.
	unit, err := os.ReadFile("usr/lib/systemd/system/chordal.service")
	start := regexp.MustCompile(`(?m)^ExecStart=(\S+) serve `).FindSubmatch(unit)
	if start == nil {
		t.Fatalf("the unit starts no node: %v\n%s", err, unit)
	}
	program := filepath.Join(root, string(start[1]))
	if version := output(t, exec.Command(program, "version")); !strings.Contains(version, runtime.Version()) {
		t.Errorf("version printed %q", version)
	}

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	dev := exec.CommandContext(ctx, program, "dev", "--listen", "127.0.0.1:0", "--redis", "127.0.0.1:0", "--http", "127.0.0.1:0")
	dev.Stderr = t.Output()
	stdout, err := dev.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := dev.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() {
		_ = dev.Process.Signal(syscall.SIGTERM)
		if err := dev.Wait(); err != nil {
			t.Errorf("after SIGTERM: %v", err)
		}
	}()
	addr := ""
	for lines := bufio.NewScanner(stdout); addr == ""; {
		if !lines.Scan() {
			t.Fatal("dev never printed its dashboard's address")
		}
		_, addr, _ = strings.Cut(lines.Text(), "http://")
	}
	output(t, exec.Command(program, "set", "--addr", addr, "greeting", "hello"))
	if got := output(t, exec.Command(program, "get", "--addr", addr, "greeting")); got != "hello" {
		t.Errorf("got %q back", got)
	}
}

// go install refuses a module that has either.
func TestSystemTheModuleNeitherReplacesNorExcludes(t *testing.T) {
	if mod := output(t, exec.Command("go", "mod", "edit", "-print", "../go.mod")); regexp.MustCompile(`(?m)^(replace|exclude) `).MatchString(mod) {
		t.Errorf("go.mod is\n%s", mod)
	}
}
