package kv

import (
	"errors"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/keyspace"
)

// The two ways in which a request can fail. Every error from a Backend wraps one.
var (
	// ErrUnavailable means that the request did not happen, and never will.
	ErrUnavailable = errors.New("unavailable")
	// ErrUnknown means that a write may have happened, or may yet happen, once.
	ErrUnknown = errors.New("outcome unknown")
)

// Backend runs operations on the shards of a ring, wherever they live.
type Backend interface {
	// Layout returns the ring's shards, or an error until the node is a member.
	Layout() (keyspace.Layout, error)
	// Submit runs ops in order on one shard, as one linearizable step, and calls
	// done exactly once, within four seconds. As with Execute, the results may
	// cover only a prefix of ops; the rest did not run.
	//
	// Submit does not wait for the network. done may run before Submit returns,
	// or on a goroutine that other requests share, so it must not block; it may
	// call Submit. ops must not change until done is called. done may keep the
	// results but must not change their bytes.
	Submit(shard int, ops []Op, done func([]Result, error))
}

// Record is what is stored under a key.
type Record struct {
	Value     []byte
	Version   uint64
	ExpiresAt int64 // shard time in Unix milliseconds; 0 is never
}

// State is one shard at one moment, as an operation sees it. Expired keys are
// absent. Nobody changes bytes once they have passed through it, either way.
// A storage error stops the node and discards the results, so none is returned.
type State interface {
	// Now is the shard's time, in Unix milliseconds.
	Now() int64
	Get(key []byte) (Record, bool)
	// Put stores a record and returns its version, which exceeds every earlier
	// version in the shard.
	Put(key, value []byte, expiresAt int64) uint64
	Delete(key []byte)
	// Clear deletes every key.
	Clear()
	// Scan visits the keys at or after from, in position order, until visit
	// returns false. The bytes are valid only during the visit. Only requests
	// for which Scans is true may call it.
	Scan(from chord.ID, visit func(position chord.ID, key []byte, r Record) bool)
}
