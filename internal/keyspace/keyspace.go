// Package keyspace places keys on the identifier circle and cuts the circle into shards.
package keyspace

import (
	"bytes"
	"fmt"
	"math/bits"

	"github.com/cespare/xxhash/v2"

	"github.com/chordal/chordal/chord"
)

const (
	slotBits = 14
	// Slots is the number of Redis Cluster slots, and so the most shards a ring can have.
	Slots = 1 << slotBits
)

// Slot returns the key's Redis Cluster slot, honouring {hash tags}.
func Slot(key []byte) int {
	if _, rest, ok := bytes.Cut(key, []byte{'{'}); ok {
		if end := bytes.IndexByte(rest, '}'); end > 0 {
			key = rest[:end]
		}
	}
	return int(crc16(key) % Slots)
}

// crc16 is CRC-16/XMODEM, with the eight shifts of each byte folded together.
func crc16(data []byte) uint16 {
	var crc uint16
	for _, b := range data {
		x := crc>>8 ^ uint16(b)
		x ^= x >> 4
		crc = crc<<8 ^ x<<12 ^ x<<5 ^ x
	}
	return crc
}

// Position returns the key's place on the circle: its slot, then 50 bits of a
// hash of the whole key. Keys are stored in this order, so it must never change.
func Position(key []byte) chord.ID {
	return chord.ID(uint64(Slot(key))<<(64-slotBits) | xxhash.Sum64(key)>>slotBits)
}

// Layout cuts the circle into equal arcs, the shards. Shard i holds the
// positions whose first Bits bits spell i.
type Layout struct{ Bits uint8 }

// NewLayout returns the layout with the given number of shards.
func NewLayout(shards int) (Layout, error) {
	if shards < 1 || shards > Slots || shards&(shards-1) != 0 {
		return Layout{}, fmt.Errorf("the number of shards must be a power of two up to %d, not %d", Slots, shards)
	}
	return Layout{Bits: uint8(bits.TrailingZeros(uint(shards)))}, nil
}

// Shards returns the number of shards.
func (l Layout) Shards() int { return 1 << l.Bits }

// ShardOf returns the shard that holds key.
func (l Layout) ShardOf(key []byte) int { return Slot(key) >> (slotBits - l.Bits) }

// ShardAt returns the shard whose arc contains position.
func (l Layout) ShardAt(position chord.ID) int { return int(position >> (64 - l.Bits)) }

// Start returns the first position of the shard's arc.
func (l Layout) Start(shard int) chord.ID { return chord.ID(shard) << (64 - l.Bits) }

// End returns the last position of the shard's arc. The shard belongs at the
// successor of that position and the members after it.
func (l Layout) End(shard int) chord.ID { return l.Start(shard+1) - 1 }

// SlotRange returns the shard's first and last slot.
func (l Layout) SlotRange(shard int) (first, last int) {
	width := Slots >> l.Bits
	return shard * width, (shard+1)*width - 1
}
