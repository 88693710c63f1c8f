//go:build system && linux

package e2e

import (
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// checkStopped checks that a node has failed, and that its last words include some.
func checkStopped(t *testing.T, n *Node, words ...string) {
	t.Helper()
	status, log := n.Wait(), strings.TrimSpace(n.Log())
	last := log[strings.LastIndex(log, "\ntime=")+1:]
	for _, word := range append(words, n.Dir) {
		if status != 3 || !strings.Contains(last, word) {
			t.Errorf("the node stopped with status %d and %q, want 3 and %q", status, last, word)
		}
	}
}

func TestSystemFullDiskStopsOneNode(t *testing.T) {
	r := New(t, program, 3)
	full, other, mount := r.Nodes[2], r.Nodes[0], t.TempDir()
	if err := syscall.Mount("tmpfs", mount, "tmpfs", 0, "size=48m"); err != nil {
		t.Fatalf("mounting a small disk, which needs root: %v", err)
	}
	t.Cleanup(func() {
		if err := syscall.Unmount(mount, 0); err != nil {
			t.Error(err)
		}
	})
	full.Dir = filepath.Join(mount, "data")
	r.Found("--shards", "8")
	c := count(t, other)

	client, value := other.Client(), make([]byte, 1<<20)
	for i := 0; i < 100 && full.Running(); i++ {
		rand.Read(value)
		if err := client.Set(t.Context(), fmt.Sprint("filler", i), value, 0).Err(); err != nil {
			t.Fatal(err)
		}
	}
	checkStopped(t, full, "no space left on device")
	c.advance()

	if err := syscall.Mount("tmpfs", mount, "tmpfs", syscall.MS_REMOUNT, "size=512m"); err != nil {
		t.Fatal(err)
	}
	full.Start()
	r.AwaitHealthy()
	c.checkFlawless(full)
}

func TestSystemDamagedFileStopsOneNode(t *testing.T) {
	r := New(t, program, 3).Found("--shards", "8")
	damaged, other, files := r.Nodes[2], r.Nodes[0], goSources(t, 50)
	storeFiles(t, other, files)
	c := count(t, other)
	Kill(damaged)
	damaged.Start() // turns the write-ahead log into tables
	r.AwaitHealthy()
	Kill(damaged)

	tables, _ := filepath.Glob(filepath.Join(damaged.Dir, "db", "*.sst"))
	if len(tables) == 0 {
		t.Fatal("there is no table to damage")
	}
	for _, path := range tables {
		data, err := os.ReadFile(path)
		if err == nil {
			data[20] ^= 1
			err = os.WriteFile(path, data, 0o600)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	damaged.Start()
	checkStopped(t, damaged, "damaged", ".sst")
	checkFiles(t, other, files)

	// What the runbook says to do.
	if err := os.RemoveAll(damaged.Dir); err != nil {
		t.Fatal(err)
	}
	damaged.Start("--join", other.Peer)
	r.AwaitHealthy()
	checkFiles(t, damaged, files)
	c.checkFlawless(damaged)
}
