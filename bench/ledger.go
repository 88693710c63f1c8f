package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
)

var errWrongReply = errors.New("wrong reply")

// ledger counts the writes to each key. Only one client uses a key at a time, and
// any failed request ends the run, so a read has exactly one right answer.
type ledger struct {
	versions  []uint32
	valueSize int
}

// request is a SET of a key's next version, or a GET that must find its last.
type request struct {
	key     int
	version uint32
	write   bool
}

func (l *ledger) request(key int, write bool) request {
	if write {
		l.versions[key]++
	}
	return request{key: key, version: l.versions[key], write: write}
}

const keySize = 16

// scratch spells out keys and values. Each is valid until the next is asked for.
type scratch struct {
	keyBytes   [keySize]byte
	valueBytes []byte // with room to finish its last word
}

func newScratch(valueSize int) scratch {
	return scratch{valueBytes: make([]byte, valueSize, valueSize+8)}
}

func (s *scratch) valueSize() int { return len(s.valueBytes) }

func (s *scratch) key(r request) []byte {
	prefix := copy(s.keyBytes[:], "key:")
	for i, n := keySize-1, r.key; i >= prefix; i, n = i-1, n/10 {
		s.keyBytes[i] = byte('0' + n%10)
	}
	return s.keyBytes[:]
}

// value is random, so that no store can compress it, and follows from the key and version.
func (s *scratch) value(r request) []byte {
	var random rand.PCG
	random.Seed(uint64(r.key), uint64(r.version))
	for i := 0; i < len(s.valueBytes); i += 8 {
		binary.LittleEndian.PutUint64(s.valueBytes[i:i+8], random.Uint64())
	}
	return s.valueBytes
}

func (s *scratch) check(r request, got []byte) error {
	if !bytes.Equal(got, s.value(r)) {
		return fmt.Errorf("%w for %s: %d bytes that are not those of its last write, number %d", errWrongReply, s.key(r), len(got), r.version)
	}
	return nil
}
