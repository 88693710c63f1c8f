package chordal

import (
	"bytes"
	"context"
	"fmt"
	"iter"
	"math"
	"time"

	"github.com/chordal/chordal/internal/kv"
)

// Entry is a key with what is stored under it. The caller may keep and change Value.
type Entry struct {
	Key       string
	Value     []byte
	Version   uint64    // never 0
	ExpiresAt time.Time // by the store's clock; zero if the key does not expire
}

func newEntry(key string, value []byte, version uint64, expiresAt int64) Entry {
	e := Entry{Key: key, Value: bytes.Clone(value), Version: version}
	if expiresAt != 0 {
		e.ExpiresAt = time.UnixMilli(expiresAt)
	}
	return e
}

// Get returns a key's entry, or [ErrNotFound].
func (s *Store) Get(ctx context.Context, key string) (Entry, error) {
	r, err := s.doExisting(ctx, kv.Op{Code: kv.Get, Key: []byte(key)})
	if err != nil {
		return Entry{}, err
	}
	return newEntry(key, r.Value, r.Version, r.ExpiresAt), nil
}

// Put stores a value and returns its version. The key expires after ttl, or never if that is 0.
func (s *Store) Put(ctx context.Context, key string, value []byte, ttl time.Duration) (version uint64, err error) {
	return s.write(ctx, kv.Op{Code: kv.Set, Key: []byte(key), Value: value}, ttl)
}

// CompareAndSwap is Put if the key has the expected version, where 0 expects no
// key at all. Otherwise it returns [ErrConflict].
func (s *Store) CompareAndSwap(ctx context.Context, key string, expected uint64, value []byte, ttl time.Duration) (version uint64, err error) {
	return s.write(ctx, expecting(expected, kv.Op{Code: kv.Set, Key: []byte(key), Value: value}), ttl)
}

// Delete removes a key, and reports whether it existed.
func (s *Store) Delete(ctx context.Context, key string) (existed bool, err error) {
	r, err := s.do(ctx, kv.Op{Code: kv.Delete, Key: []byte(key)})
	return r.Found, err
}

// CompareAndDelete removes a key if it has the expected version, and otherwise returns [ErrConflict].
func (s *Store) CompareAndDelete(ctx context.Context, key string, expected uint64) error {
	_, err := s.do(ctx, expecting(expected, kv.Op{Code: kv.Delete, Key: []byte(key)}))
	return err
}

// Increment adds delta to the decimal integer under a key, and returns the sum.
// A missing key counts as 0, and an expiry time is kept.
func (s *Store) Increment(ctx context.Context, key string, delta int64) (int64, error) {
	r, err := s.do(ctx, kv.Op{Code: kv.Increment, Key: []byte(key), N: delta})
	return r.N, err
}

// Expire makes a key expire after ttl, or never if that is 0, and returns its
// new version or [ErrNotFound].
func (s *Store) Expire(ctx context.Context, key string, ttl time.Duration) (version uint64, err error) {
	op, err := expiring(ttl, kv.Op{Code: kv.Expire, Key: []byte(key)})
	if err != nil {
		return 0, err
	}
	r, err := s.doExisting(ctx, op)
	return r.Version, err
}

// TTL returns how long a key has left, 0 if it does not expire, or [ErrNotFound].
func (s *Store) TTL(ctx context.Context, key string) (time.Duration, error) {
	r, err := s.doExisting(ctx, kv.Op{Code: kv.Stat, Key: []byte(key)})
	if err != nil || r.ExpiresAt == 0 {
		return 0, err
	}
	const longest = math.MaxInt64 / int64(time.Millisecond) // Redis clients can set longer ones
	return time.Duration(min(max(r.TTL, 1), longest)) * time.Millisecond, nil
}

// Scan visits the keys that match a Redis glob, or all if it is empty, in no
// useful order. It is not a snapshot, but each key that exists throughout comes
// exactly once. An error ends the scan.
func (s *Store) Scan(ctx context.Context, match string) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for query := (kv.Query{Match: []byte(match), Values: true}); ; {
			page, err := call(s, func(c kv.Client) (kv.Page, error) { return c.Scan(ctx, query) })
			if err != nil {
				yield(Entry{}, err)
				return
			}
			for _, e := range page.Entries {
				if !yield(newEntry(string(e.Key), e.Value, e.Version, e.ExpiresAt), nil) {
					return
				}
			}
			if query.Cursor = page.Cursor; query.Cursor == 0 {
				return
			}
		}
	}
}

func expecting(version uint64, op kv.Op) kv.Op {
	op.Flags, op.Version = kv.IfVersion, version
	if version == 0 {
		op.Flags = kv.IfAbsent
	}
	return op
}

func expiring(ttl time.Duration, op kv.Op) (kv.Op, error) {
	if ttl < 0 {
		return op, fmt.Errorf("%w: the TTL %v is negative", ErrInvalid, ttl)
	}
	if ttl > 0 {
		op.Flags |= kv.After
		op.Time = (ttl - 1).Milliseconds() + 1 // rounded up
	}
	return op, nil
}

func (s *Store) write(ctx context.Context, op kv.Op, ttl time.Duration) (version uint64, err error) {
	if op, err = expiring(ttl, op); err != nil {
		return 0, err
	}
	op.Value = bytes.Clone(op.Value) // the store may read it after ctx has ended
	r, err := s.do(ctx, op)
	return r.Version, err
}

func (s *Store) doExisting(ctx context.Context, op kv.Op) (kv.Result, error) {
	r, err := s.do(ctx, op)
	if err == nil && !r.Found {
		err = ErrNotFound
	}
	return r, err
}

func (s *Store) do(ctx context.Context, op kv.Op) (kv.Result, error) {
	return call(s, func(c kv.Client) (kv.Result, error) { return c.Do(ctx, op) })
}

// call runs f under the same pacing as the node's other clients.
func call[T any](s *Store, f func(kv.Client) (T, error)) (zero T, _ error) {
	if s.stopped() {
		return zero, ErrClosed
	}
	account := s.server.Budget.Open(func() {}) // never evicted, since it waits for no socket
	defer account.Close()
	result, err := f(kv.Client{Backend: s.server.Node, Account: account})
	if err != nil {
		return zero, public(err)
	}
	return result, nil
}
