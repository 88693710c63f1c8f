package storage

import (
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestOnlyUnsyncedBytesExcuseASlowWrite(t *testing.T) {
	db := open(t, vfs.NewMem(), "data")
	defer db.Close()
	b := db.NewBatch()
	b.SetMeta("large", make([]byte, slowestBytesPerSecond/8))
	check(t, b.Commit(false))
	before := db.TimeToSync()
	check(t, db.SetMeta("small", nil))
	if after := db.TimeToSync(); before != time.Second/8 || after != 0 {
		t.Errorf("excused %v before a sync and %v after, want 125ms and 0", before, after)
	}
	if db.pace.given.Add(1 << 40); db.TimeToSync() != maxExcuse {
		t.Errorf("a terabyte excuses %v", db.TimeToSync())
	}
}
