package storage

import (
	"encoding/binary"
	"fmt"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/kv"
)

// The first byte of a Pebble key. All but tagMeta are followed by a Shard.
const (
	tagData      = 'd' // generation, kind, ...
	tagStaging   = 'g' // the generation that a snapshot is filling
	tagHardState = 'h'
	tagLog       = 'l' // index, and for a further piece its number
	tagMeta      = 'm' // name
	tagState     = 's'
	tagTombstone = 't' // the highest replica id deleted here
)

// The kinds of data in a generation.
const (
	kindRecord  = 'k' // position, key
	kindPiece   = 'p' // version, number
	kindReplies = 'r' // deadline, index
	kindExpiry  = 'x' // time, key
)

// Shard names a shard on disk by its first slot and the length of its prefix,
// so that its name would outlast a split of its neighbours.
type Shard [3]byte

// ShardOf returns the stored name of a shard.
func ShardOf(layout keyspace.Layout, shard int) Shard {
	first, _ := layout.SlotRange(shard)
	return Shard{byte(first >> 8), byte(first), layout.Bits}
}

func (s Shard) key(tag byte) []byte { return []byte{tag, s[0], s[1], s[2]} }

// end returns the first key after all of the shard's keys with a tag.
func (s Shard) end(tag byte) []byte { return []byte{tag, s[0], s[1], s[2] + 1} }

func (s Shard) logKey(index uint64) []byte {
	return binary.BigEndian.AppendUint64(s.key(tagLog), index)
}

func metaKey(name string) []byte { return append([]byte{tagMeta}, name...) }

// Generation is one copy of a shard's data. A snapshot fills a new generation
// at leisure, and one atomic write then makes it the replica's.
type Generation struct {
	Shard  Shard
	Number uint32
}

const generationPrefix = 8

func (g Generation) prefix(b []byte) []byte {
	return binary.BigEndian.AppendUint32(append(b, tagData, g.Shard[0], g.Shard[1], g.Shard[2]), g.Number)
}

// bounds returns the range of the kinds from first to last.
func (g Generation) bounds(first, last byte) (lower, upper []byte) {
	return append(g.prefix(nil), first), append(g.prefix(nil), last+1)
}

// key appends a data key: every kind is ordered by a number and then by bytes.
func (g Generation) key(b []byte, kind byte, number uint64, rest []byte) []byte {
	return append(binary.BigEndian.AppendUint64(append(g.prefix(b), kind), number), rest...)
}

func (g Generation) recordKey(b, key []byte) []byte {
	return g.key(b, kindRecord, uint64(keyspace.Position(key)), key)
}

// splitKey undoes key, given what follows the generation's prefix.
func splitKey(suffix []byte) (kind byte, number uint64, rest []byte, err error) {
	if len(suffix) < 9 {
		return 0, 0, nil, fmt.Errorf("%w: short key", ErrDamaged)
	}
	return suffix[0], binary.BigEndian.Uint64(suffix[1:]), suffix[9:], nil
}

// PieceBytes is the most of a value or a log entry that goes under one key.
// Pebble copies a value whole, several times over, in each flush and compaction.
const PieceBytes = 256 << 10

// The first byte of a record has these flags. Other bits are reserved.
const (
	recordExpiring = 1 // an expiry time follows the version
	recordPieced   = 2 // in place of the value is its length
)

// record is a kv.Record as stored. If length is not 0, its value is in pieces.
type record struct {
	kv.Record
	length uint32
}

func (r record) appendHeader(b []byte) []byte {
	flags := len(b)
	b = binary.BigEndian.AppendUint64(append(b, 0), r.Version)
	if r.ExpiresAt != 0 {
		b[flags] |= recordExpiring
		b = binary.BigEndian.AppendUint64(b, uint64(r.ExpiresAt))
	}
	if r.length != 0 {
		b[flags] |= recordPieced
		b = binary.BigEndian.AppendUint32(b, r.length)
	}
	return b
}

var errRecord = fmt.Errorf("%w: record", ErrDamaged)

func parseRecord(b []byte) (r record, err error) {
	if len(b) < 9 || b[0] > recordExpiring|recordPieced {
		return r, errRecord
	}
	r.Version, r.Value = binary.BigEndian.Uint64(b[1:]), b[9:]
	if b[0]&recordExpiring != 0 {
		if len(r.Value) < 8 || int64(binary.BigEndian.Uint64(r.Value)) <= 0 {
			return r, errRecord
		}
		r.ExpiresAt, r.Value = int64(binary.BigEndian.Uint64(r.Value)), r.Value[8:]
	}
	if b[0]&recordPieced != 0 {
		if len(r.Value) != 4 {
			return r, errRecord
		}
		if r.length, r.Value = binary.BigEndian.Uint32(r.Value), nil; r.length == 0 || r.length > kv.MaxValue {
			return r, errRecord
		}
	}
	return r, nil
}

func (r record) pieces() int { return (int(r.length) + PieceBytes - 1) / PieceBytes }

// pieceKey finds a piece by its record's version, which no other in the shard has.
func (g Generation) pieceKey(version uint64, number int) []byte {
	return g.key(nil, kindPiece, version, binary.BigEndian.AppendUint16(nil, uint16(number)))
}

// checkPair reports what is wrong with a pair that a peer says belongs to a shard.
func checkPair(layout keyspace.Layout, shard int, suffix, value []byte) error {
	kind, number, rest, err := splitKey(suffix)
	switch {
	case err != nil:
	case kind == kindRecord && keyspace.Position(rest) == chord.ID(number) && layout.ShardOf(rest) == shard:
		_, err = parseRecord(value)
	case kind == kindPiece && len(rest) == 2:
	case kind == kindReplies && len(rest) == 8:
		err = EachReply(value, func(RequestID, []byte) {})
	case kind == kindExpiry && int64(number) > 0 && layout.ShardOf(rest) == shard:
	default:
		err = fmt.Errorf("%w: a key of no known kind, or of another shard", ErrDamaged)
	}
	return err
}

// cut splits off bytes that are preceded by their length.
func cut(b []byte) (field, rest []byte, ok bool) {
	n, width := binary.Uvarint(b)
	if width <= 0 || n > uint64(len(b)-width) {
		return nil, nil, false
	}
	return b[width:][:n], b[width:][n:], true
}

func appendField(b, field []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}
