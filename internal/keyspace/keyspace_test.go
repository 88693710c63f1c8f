package keyspace

import (
	"math"
	"testing"
)

func TestSlotsAreRedisClusters(t *testing.T) {
	for key, want := range map[string]int{"123456789": 0x31c3, "foo": 12182, "": 0, "{foo}.bar": 12182, "x{foo}{y}": 12182} {
		if got := Slot([]byte(key)); got != want {
			t.Errorf("Slot(%q) = %d, want %d", key, got, want)
		}
	}
	for _, key := range []string{"{}foo", "foo{", "a{}{foo}"} {
		if Slot([]byte(key)) != int(crc16([]byte(key))%Slots) {
			t.Errorf("%q has no tag, and must be hashed whole", key)
		}
	}
}

// Keys are stored by position, so a change here would lose them.
func TestPositionsNeverChange(t *testing.T) {
	if got := Position(nil); got != 0xef46db3751d8e999>>14 {
		t.Errorf("the empty key is at %v", got)
	}
}

func TestShardsTileTheCircle(t *testing.T) {
	for _, shards := range []int{1, 2, 64, Slots} {
		l, err := NewLayout(shards)
		if err != nil || l.Shards() != shards || l.Start(0) != 0 || l.End(shards-1) != math.MaxUint64 {
			t.Fatalf("%d shards: %+v, %v", shards, l, err)
		}
		for shard := range shards {
			if l.ShardAt(l.Start(shard)) != shard || l.ShardAt(l.End(shard)) != shard {
				t.Fatalf("shard %d of %d does not contain its own ends", shard, shards)
			}
		}
		key := []byte("foo")
		shard := l.ShardOf(key)
		if first, last := l.SlotRange(shard); shard != l.ShardAt(Position(key)) || Slot(key) < first || Slot(key) > last {
			t.Errorf("with %d shards, a key's slot, position and shard disagree", shards)
		}
	}
	for _, shards := range []int{0, -2, 3, 2 * Slots} {
		if _, err := NewLayout(shards); err == nil {
			t.Errorf("%d shards were accepted", shards)
		}
	}
}
