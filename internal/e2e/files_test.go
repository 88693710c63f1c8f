//go:build unix

package e2e

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/chordal/chordal/internal/report"
)

// goSources returns the path of every nth file of Go's own source tree.
func goSources(t *testing.T, nth int) (paths []string) {
	root, err := exec.Command("go", "env", "GOROOT").Output()
	if err != nil {
		t.Fatal(err)
	}
	seen := 0
	err = filepath.WalkDir(strings.TrimSpace(string(root))+"/src/", func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.Type().IsRegular() {
			if seen++; seen%nth == 0 {
				paths = append(paths, path)
			}
		}
		return err
	})
	if err != nil || seen < 1000 {
		t.Fatalf("found %d files of Go's source: %v", seen, err)
	}
	return paths
}

// eachFile runs f on the files, several at once.
func eachFile(t *testing.T, paths []string, f func(path string, contents []byte) error) {
	t.Helper()
	var workers errgroup.Group
	workers.SetLimit(16)
	for _, path := range paths {
		workers.Go(func() error {
			contents, err := os.ReadFile(path)
			if err == nil && !t.Failed() {
				err = f(path, contents)
			}
			if err != nil {
				t.Errorf("%s: %v", path, err)
			}
			return err
		})
	}
	if workers.Wait() != nil {
		t.FailNow()
	}
}

func storeFiles(t *testing.T, n *Node, paths []string) {
	t.Helper()
	client := n.Client()
	eachFile(t, paths, func(path string, contents []byte) error { return client.Set(t.Context(), path, contents, 0).Err() })
}

func checkFiles(t *testing.T, n *Node, paths []string) {
	t.Helper()
	client := n.Client()
	eachFile(t, paths, func(path string, want []byte) error {
		got, err := client.Get(t.Context(), path).Bytes()
		if err == nil && !bytes.Equal(got, want) {
			err = fmt.Errorf("read %d bytes, which are not the file's %d", len(got), len(want))
		}
		return err
	})
}

// checkPlacement works out each shard's successors afresh, so as not to take the survey's word.
func checkPlacement(t *testing.T, ring report.Ring) {
	t.Helper()
	for _, shard := range ring.ShardList {
		first := max(0, slices.IndexFunc(ring.Members, func(m report.Node) bool { return m.ID >= shard.End }))
		for i := range ring.Replicas {
			m := ring.Members[(first+i)%len(ring.Members)]
			if len(shard.Replicas) != ring.Replicas || !slices.Contains(shard.Replicas, report.Peer{ID: m.ID, Address: m.Address}) {
				t.Errorf("shard %d is on %v, and its successors include %s", shard.Shard, shard.Replicas, m.Address)
			}
		}
	}
}

func keepFiles(t *testing.T, paths []string, flags ...string) {
	r := New(t, program, 4).Found(flags...)
	storeFiles(t, r.Nodes[0], paths)
	for range 4 {
		r.Join()
	}
	checkPlacement(t, r.AwaitHealthy())

	Kill(r.Nodes[1])
	checkFiles(t, r.Nodes[7], paths)

	Kill(r.Running()...)
	for _, n := range r.Nodes {
		n.Start()
	}
	r.AwaitHealthy()
	checkFiles(t, r.Nodes[1], paths)
	t.Logf("kept %d files", len(paths))
}

func TestFilesOutliveJoinsAndKills(t *testing.T) {
	t.Parallel()
	keepFiles(t, goSources(t, 25), "--shards", "16")
}

func TestSIGTERMStopsANodeCleanly(t *testing.T) {
	t.Parallel()
	r := New(t, program, 3).Found("--shards", "8")
	leader, others := r.Busiest()
	c := count(t, others...)
	leader.Signal(syscall.SIGTERM)
	if status := leader.Wait(); status != 0 {
		t.Errorf("the exit status is %d, want 0", status)
	}
	c.advance()
	leader.Start()
	r.AwaitHealthy()
	c.checkFlawless(leader)
}
