package kv_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/kv/kvtest"
)

func TestKeysThatShareACursorAreEachSeenOnce(t *testing.T) {
	const keys = 200
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		s := &kvtest.State{Position: func(key []byte) chord.ID {
			n, _ := strconv.Atoi(string(key))
			return chord.ID(n / 2 * 600) // in pairs, and about seven to a cursor
		}}
		for i := range keys {
			s.Put(b(strconv.Itoa(i)), make([]byte, random.IntN(300)), 0)
		}
		seen := map[string]int{}
		op := kv.Op{Code: kv.Scan, Flags: kv.Return, Room: 1}
		for {
			op.N = 1 + random.Int64N(30)
			r := run(s, op)
			if r.Status == kv.NeedsRoom {
				op.Room = r.N
				continue
			}
			if r.Status != kv.OK || int64(r.Size()) > op.Room || r.Cursor != 0 && r.Cursor <= op.Offset {
				t.Fatalf("seed %d: %+v gave %v, %d bytes and cursor %d", seed, op, r.Status, r.Size(), r.Cursor)
			}
			for _, entry := range r.Entries {
				seen[string(entry.Key)]++
			}
			if op.Offset, op.Room = r.Cursor, 1+random.Int64N(5000); r.Cursor == 0 {
				break
			}
		}
		for i := range keys {
			if n := seen[strconv.Itoa(i)]; n != 1 {
				t.Fatalf("seed %d: saw key %d %d times", seed, i, n)
			}
		}
	}
}

func TestPagesAreBoundedInWork(t *testing.T) {
	for name, test := range map[string]struct {
		keys, keySize, valueSize int
		op                       kv.Op
		most                     int64
	}{
		"many keys":   {20_000, 0, 0, kv.Op{Code: kv.Count}, 16 << 10},
		"long values": {100, 0, 1 << 20, kv.Op{Code: kv.Count}, 8},
		"slow glob":   {100, 4000, 0, kv.Op{Code: kv.Scan, Value: b("*" + strings.Repeat("0", 1000) + "x")}, 3},
	} {
		s, value := &kvtest.State{}, make([]byte, test.valueSize)
		for i := range test.keys {
			s.Put(fmt.Appendf(nil, "%0*d", test.keySize, i), value, 0)
		}
		if r := run(s, test.op); r.N != test.most || r.Cursor == 0 {
			t.Errorf("%s: examined %d keys, want %d; cursor %d", name, r.N, test.most, r.Cursor)
		}
	}
}

func filled(t *testing.T, keys, valueSize int) (*kvtest.Backend, kv.Client) {
	store := kvtest.New()
	client := kv.Client{Backend: store, Account: kv.NewBudget().Open(func() {})}
	for i := range keys {
		op := kv.Op{Code: kv.Set, Key: b(strconv.Itoa(i)), Value: make([]byte, valueSize)}
		if _, err := client.Do(t.Context(), op); err != nil {
			t.Fatal(err)
		}
	}
	return store, client
}

func TestScanCoversTheRing(t *testing.T) {
	for _, test := range []struct{ keys, valueSize, count, pages int }{
		{keys: 3, count: 10, pages: 1}, // not one for each empty shard
		{keys: 1000, count: 100, pages: 11},
		{keys: 100, valueSize: 100 << 10, pages: 100},
	} {
		_, client := filled(t, test.keys, test.valueSize)
		seen, entries := map[string]bool{}, 0
		for q, pages := (kv.Query{Count: test.count, Values: true}), 1; ; pages++ {
			page, err := client.Scan(t.Context(), q)
			if err != nil || pages > test.pages {
				t.Fatalf("%+v: page %d: %v", test, pages, err)
			}
			for _, entry := range page.Entries {
				if entries++; len(entry.Value) == test.valueSize {
					seen[string(entry.Key)] = true
				}
			}
			if q.Cursor = page.Cursor; q.Cursor == 0 {
				break
			}
		}
		n, err := client.Count(t.Context())
		if err != nil || len(seen) != test.keys || entries != test.keys || int(n) != test.keys {
			t.Errorf("%+v: saw %d keys in %d entries, and counted %d, %v", test, len(seen), entries, n, err)
		}
	}
}

func TestPartialClearIsNotCalledUnavailable(t *testing.T) {
	store, client := filled(t, 10, 0)
	store.Fail(kv.ErrUnavailable)
	if err := client.Clear(t.Context()); !errors.Is(err, kv.ErrUnavailable) {
		t.Errorf("with every shard down: %v", err)
	}
	store.Intercept(func(shard int, _ []kv.Op, run func() ([]kv.Result, error), done func([]kv.Result, error)) {
		if shard == 63 {
			done(nil, kv.ErrUnavailable)
		} else {
			done(run())
		}
	})
	if err := client.Clear(t.Context()); !errors.Is(err, kv.ErrUnknown) || errors.Is(err, kv.ErrUnavailable) {
		t.Errorf("with one shard down: %v", err)
	}
}

func TestCancellingSaysWhatMayHaveHappened(t *testing.T) {
	store, client := filled(t, 0, 0)
	for code, want := range map[kv.Code]error{kv.Get: kv.ErrUnavailable, kv.Set: kv.ErrUnknown} {
		ctx, cancel := context.WithCancel(t.Context())
		store.Intercept(func(int, []kv.Op, func() ([]kv.Result, error), func([]kv.Result, error)) { cancel() })
		if _, err := client.Do(ctx, kv.Op{Code: code}); !errors.Is(err, want) || !errors.Is(err, context.Canceled) {
			t.Errorf("code %d, cancelled in flight: %v", code, err)
		}
		if _, err := client.Do(ctx, kv.Op{Code: code}); !errors.Is(err, kv.ErrUnavailable) {
			t.Errorf("code %d, cancelled before: %v", code, err)
		}
	}
}
