package storage

import (
	"bytes"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/kv"
)

var quiet = slog.New(slog.DiscardHandler)

func open(t testing.TB, files vfs.FS, dir string) *DB {
	t.Helper()
	db, err := Open(files, dir, quiet)
	if err != nil {
		t.Fatal(err)
	}
	return db
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestDirectoryIsLockedAndKeepsItsID(t *testing.T) {
	dir := t.TempDir()
	first := open(t, nil, dir)
	if _, err := Open(nil, dir, quiet); !errors.Is(err, ErrLocked) {
		t.Errorf("second open: %v", err)
	}
	check(t, first.Close())
	second := open(t, nil, dir)
	defer second.Close()
	if second.NodeID != first.NodeID || first.Boot != 1 || second.Boot != 2 {
		t.Errorf("node %x boot %d, then node %x boot %d", first.NodeID, first.Boot, second.NodeID, second.Boot)
	}
}

func TestOtherFormatsAreRefused(t *testing.T) {
	for text, want := range map[string]string{"chordal data format 2\n": "format 2", "junk": "damaged", "": "missing"} {
		files := vfs.NewMem()
		check(t, open(t, files, "d").Close())
		if check(t, files.Remove("d/FORMAT")); text != "" {
			f, _ := files.Create("d/FORMAT", vfs.WriteCategoryUnspecified)
			_, _ = f.Write([]byte(text))
			check(t, f.Close())
		}
		if _, err := Open(files, "d", quiet); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("FORMAT %q: %v, want %q", text, err, want)
		}
	}
}

func TestPowerCutAtEveryStepOfMakingADirectory(t *testing.T) {
	files := vfs.NewCrashableMem()
	var mu sync.Mutex
	var cuts []*vfs.MemFS
	db := open(t, errorfs.Wrap(files, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			mu.Lock()
			defer mu.Unlock()
			cuts = append(cuts, files.CrashClone(vfs.CrashCloneCfg{}))
		}
		return nil
	})), "a/b")
	opened := files.CrashClone(vfs.CrashCloneCfg{})
	check(t, db.Close())
	if len(cuts) < 20 {
		t.Fatalf("only %d steps", len(cuts))
	}
	for _, cut := range cuts {
		check(t, open(t, cut, "a/b").Close())
	}
	after := open(t, opened, "a/b")
	defer after.Close()
	if after.NodeID != db.NodeID {
		t.Error("the node id did not outlast a power cut")
	}
}

func keys(t *testing.T, v View) (all string) {
	check(t, v.Scan(0, 0, func(_ chord.ID, key []byte, _ kv.Record) bool { all += string(key); return true }))
	return all
}

func export(t testing.TB, db *DB, g Generation) (chunk []byte) {
	check(t, db.Latest(g).Export(func(c []byte) error { chunk = append(chunk, c...); return nil }))
	return chunk
}

func sample(t testing.TB, db *DB, g Generation) []byte {
	b := db.NewBatch()
	b.SetRecord(g, []byte("new"), kv.Record{Value: []byte("value"), Version: 7, ExpiresAt: 99})
	b.SetPage(g, Page{5, 6}, AppendReply(nil, RequestID{1}, []byte("reply")))
	check(t, b.Commit(true))
	return export(t, db, g)
}

func TestSnapshotIsInstalledWholeOrNotAtAll(t *testing.T) {
	source := open(t, vfs.NewMem(), "d")
	defer source.Close()
	old, next := Generation{Number: 1}, Generation{Number: 2}
	chunk := sample(t, source, old)

	files := vfs.NewCrashableMem()
	db := open(t, files, "d")
	defer db.Close()
	b := db.NewBatch()
	b.SetRecord(old, []byte("old"), kv.Record{})
	b.Stage(next)
	check(t, b.Import(keyspace.Layout{}, 0, next, chunk))
	check(t, b.Commit(true))
	staged := open(t, files.CrashClone(vfs.CrashCloneCfg{}), "d")
	defer staged.Close()
	b = db.NewBatch()
	b.Install(next)
	check(t, b.Commit(true))

	for db, want := range map[*DB][2]string{staged: {"old", ""}, db: {"", "new"}} {
		check(t, db.Unstage(next.Shard))
		if got := [2]string{keys(t, db.Latest(old)), keys(t, db.Latest(next))}; got != want {
			t.Errorf("the generations have %q, want %q", got, want)
		}
	}
	if !bytes.Equal(export(t, db, next), chunk) {
		t.Error("the copy differs from its source")
	}
	halves := keyspace.Layout{Bits: 1}
	if db.NewBatch().Import(halves, 1-halves.ShardOf([]byte("new")), next, chunk) == nil {
		t.Error("another shard's key was imported")
	}
}

func TestLargeValuesAndEntriesGoInPieces(t *testing.T) {
	db, g := open(t, vfs.NewMem(), "d"), Generation{Number: 1}
	defer db.Close()
	var want [][]byte
	for i, size := range []int{0, PieceBytes + 1, 3 * PieceBytes, PieceBytes, 2*PieceBytes - 1, 5} {
		value := make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{byte(i)}).Read(value)
		want = append(want, value)
		b := db.NewBatch()
		b.Unlink(g, []byte("key"))
		b.SetRecord(g, []byte("key"), kv.Record{Value: value, Version: uint64(i), ExpiresAt: int64(i % 2)})
		b.SetEntry(g.Shard, &raftpb.Entry{Index: new(uint64(i + 1)), Data: value})
		check(t, b.Commit(false))
		got, _, err := db.Latest(g).Get([]byte("key"), 0)
		pieces, _ := db.Latest(g).HasPieces()
		if err != nil || !bytes.Equal(got.Value, value) || pieces != (size > PieceBytes) {
			t.Fatalf("%d bytes came back as %d, pieces %v: %v", size, len(got.Value), pieces, err)
		}
	}
	var got [][]byte
	check(t, db.Entries(g.Shard, 2, 6, func(_, _ uint64, _ raftpb.EntryType, data []byte) { got = append(got, data) }))
	if !slices.EqualFunc(got, want[1:5], bytes.Equal) {
		t.Error("the entries came back changed")
	}
}

// Whatever Import accepts can be read back without damage.
func FuzzImport(f *testing.F) {
	db, g := open(f, vfs.NewMem(), "d"), Generation{Number: 1}
	f.Cleanup(func() { _ = db.Close() })
	f.Add(sample(f, db, g))
	f.Fuzz(func(t *testing.T, chunk []byte) {
		g.Number++
		b := db.NewBatch()
		if b.Import(keyspace.Layout{}, 0, g, chunk) != nil || len(chunk) == 0 {
			return
		}
		check(t, b.Commit(false))
		check(t, db.Latest(g).each(kindRecord, 0, func(_ uint64, _, value []byte) error {
			_, err := parseRecord(value)
			return err
		}))
		check(t, db.Latest(g).Requests(func(Page, RequestID) {}))
		_, _, err := db.Latest(g).Due(0, Never, 10)
		check(t, err)
	})
}

func FuzzRecord(f *testing.F) {
	f.Add(append(record{}.appendHeader(nil), "value"...))
	f.Add(record{kv.Record{Version: 1, ExpiresAt: 2}, 3}.appendHeader(nil))
	f.Fuzz(func(t *testing.T, b []byte) {
		if r, err := parseRecord(b); err == nil && !bytes.Equal(append(r.appendHeader(nil), r.Value...), b) {
			t.Fatalf("%x was read as %+v", b, r)
		}
	})
}
