// Package kvtest is an in-memory store, for testing what is built on a kv.Backend.
package kvtest

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/kv"
)

// Backend is a kv.Backend that checks, encodes and decodes as the real one does.
type Backend struct {
	layout    keyspace.Layout
	intercept atomic.Pointer[Interceptor]

	mu     sync.Mutex
	skew   time.Duration
	shards []State
}

// Interceptor stands in for Submit. run executes the request, if it should happen.
type Interceptor func(shard int, ops []kv.Op, run func() ([]kv.Result, error), done func([]kv.Result, error))

// New returns an empty store of 64 shards.
func New() *Backend {
	layout := keyspace.Layout{Bits: 6}
	return &Backend{layout: layout, shards: make([]State, layout.Shards())}
}

// Intercept hands later requests to f, or with nil stops doing so.
func (b *Backend) Intercept(f Interceptor) { b.intercept.Store(&f) }

// Fail makes later requests fail with err, or with nil work again.
func (b *Backend) Fail(err error) {
	if err == nil {
		b.Intercept(nil)
		return
	}
	b.Intercept(func(_ int, _ []kv.Op, _ func() ([]kv.Result, error), done func([]kv.Result, error)) {
		done(nil, err)
	})
}

// Advance moves the store's clock ahead of the wall's.
func (b *Backend) Advance(d time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.skew += d
}

// Layout implements kv.Backend.
func (b *Backend) Layout() (keyspace.Layout, error) { return b.layout, nil }

// Submit implements kv.Backend.
func (b *Backend) Submit(shard int, ops []kv.Op, done func([]kv.Result, error)) {
	if f := b.intercept.Load(); f != nil && *f != nil {
		(*f)(shard, ops, func() ([]kv.Result, error) { return b.run(shard, ops) }, done)
		return
	}
	done(b.run(shard, ops))
}

func (b *Backend) run(shard int, ops []kv.Op) ([]kv.Result, error) {
	ops, err := kv.ParseOps(kv.AppendOps(nil, ops))
	if err == nil {
		err = kv.Check(ops, b.layout, shard)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", kv.ErrUnavailable, err)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	state := &b.shards[shard]
	state.Time = max(state.Time, time.Now().Add(b.skew).UnixMilli())
	return kv.ParseResults(kv.AppendResults(nil, kv.Execute(state, ops)))
}

// State is a kv.State. Its zero value is an empty shard.
type State struct {
	Time int64
	// Position, unless nil, replaces keyspace.Position, so that keys can collide.
	Position func(key []byte) chord.ID

	version uint64
	records map[string]kv.Record
	order   []placed // nil when a key has come or gone
}

type placed struct {
	position chord.ID
	key      []byte
}

// Now implements kv.State.
func (s *State) Now() int64 { return s.Time }

// Get implements kv.State.
func (s *State) Get(key []byte) (kv.Record, bool) {
	r, ok := s.records[string(key)]
	if !ok || r.ExpiresAt != 0 && r.ExpiresAt <= s.Time {
		return kv.Record{}, false
	}
	return r, true
}

// Put implements kv.State.
func (s *State) Put(key, value []byte, expiresAt int64) uint64 {
	if s.records == nil {
		s.records = map[string]kv.Record{}
	}
	s.version++
	s.records[string(key)] = kv.Record{Value: value, Version: s.version, ExpiresAt: expiresAt}
	if len(s.order) != len(s.records) {
		s.order = nil
	}
	return s.version
}

// Delete implements kv.State.
func (s *State) Delete(key []byte) {
	delete(s.records, string(key))
	s.order = nil
}

// Clear implements kv.State.
func (s *State) Clear() { s.records, s.order = nil, nil }

// Scan implements kv.State.
func (s *State) Scan(from chord.ID, visit func(chord.ID, []byte, kv.Record) bool) {
	if s.order == nil {
		position := s.Position
		if position == nil {
			position = keyspace.Position
		}
		for key := range s.records {
			s.order = append(s.order, placed{position([]byte(key)), []byte(key)})
		}
		slices.SortFunc(s.order, comparePlaced)
	}
	first, _ := slices.BinarySearchFunc(s.order, placed{position: from}, comparePlaced)
	for _, p := range s.order[first:] {
		if r, ok := s.Get(p.key); ok && !visit(p.position, p.key, r) {
			return
		}
	}
}

func comparePlaced(a, b placed) int {
	return cmp.Or(cmp.Compare(a.position, b.position), bytes.Compare(a.key, b.key))
}
