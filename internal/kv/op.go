// Package kv is what the commands mean: operations on one shard's keys, their
// encoding in the log, and helpers that span shards. It reads no clock.
package kv

// Op is one atomic operation on keys of one slot.
type Op struct{}

// Result is the outcome of an Op.
type Result struct{}
