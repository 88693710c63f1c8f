package node_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/node"
	"github.com/chordal/chordal/internal/node/nodetest"
	"github.com/chordal/chordal/internal/storage"
)

var writeFormat = flag.Bool("write-format", false, "add testdata for the present storage format, if there is none")

const farFuture = 7258118400000 // the year 2200

// sampleKeys is what every format's sample holds. Samples are never rewritten.
func sampleKeys() map[string]string {
	keys := map[string]string{"": "the empty key", "empty": "", "\x00\xff/{tag}": "\x00\xff", "large": strings.Repeat("xyz", 100000), "lasting": "x", "n": "3"}
	for i := range 40 {
		keys[fmt.Sprint("key", i)] = fmt.Sprint("value", i)
	}
	return keys
}

// writeSample stores the sample in tables, write-ahead logs and entries not yet
// applied, on nodes that have founded, joined, and given replicas away.
func writeSample(t *testing.T, dir string) {
	r := nodetest.Found(t, 3, node.Config{Shards: 4})
	m := r.Machines[0]
	for key, value := range sampleKeys() {
		must(t, m, set(key, value))
	}
	must(t, m, set("deleted", "x"))
	must(t, m, kv.Op{Code: kv.Expire, Key: []byte("lasting"), Flags: kv.At, Time: farFuture})
	r.Join()
	r.AwaitHealthy()
	m.Stop()
	m.Start()
	r.AwaitHealthy()
	must(t, m, kv.Op{Code: kv.Delete, Key: []byte("deleted")})
	must(t, m, set("n", "1"))
	must(t, m, incr("n"))
	must(t, m, incr("n"))
	must(t, m, setFor("expired", time.Second))
	r.PowerOff(r.Machines...)
	for i, m := range r.Machines {
		if _, err := vfs.Clone(m.Disk, vfs.Default, nodetest.Dir, filepath.Join(dir, fmt.Sprint("node", i))); err != nil {
			t.Fatal(err)
		}
	}
}

func TestEveryFormatOpensWhole(t *testing.T) {
	t.Parallel()
	for format := 1; format <= storage.Format; format++ {
		dir := filepath.Join("testdata", fmt.Sprint("format", format))
		if _, err := os.Stat(dir); err != nil && *writeFormat && format == storage.Format {
			writeSample(t, dir)
		}
		r := nodetest.New(t, node.Config{})
		for i, m := range r.AddBase(4) {
			if ok, err := vfs.Clone(vfs.Default, m.Disk, filepath.Join(dir, fmt.Sprint("node", i)), nodetest.Dir); !ok || err != nil {
				t.Fatalf("no sample of format %d: %v", format, err)
			}
			m.Start()
		}
		if ring := r.AwaitHealthy(); ring.Shards.Total != 4 || ring.Base.Live != 3 {
			t.Errorf("format %d: shards %+v, base %+v", format, ring.Shards, ring.Base)
		}
		m, want := r.Machines[3], sampleKeys()
		awaitGone(t, m, "expired")
		for key, value := range want {
			got := eventually(t, m, get(key))
			if !got.Found || string(got.Value) != value || got.Version == 0 || (got.ExpiresAt == farFuture) != (key == "lasting") {
				t.Errorf("format %d: %q is %.40q, version %d, expiring at %d", format, key, got.Value, got.Version, got.ExpiresAt)
			}
		}
		if n, err := (kv.Client{Backend: m}).Count(t.Context()); n != int64(len(want)) {
			t.Errorf("format %d: %d keys, want %d: %v", format, n, len(want), err)
		}
		if before, after := must(t, m, get("n")), must(t, m, incr("n")); after.N != 4 || after.Version <= before.Version {
			t.Errorf("format %d: an increment took %+v to %+v", format, before, after)
		}
	}
}
