package kv_test

import (
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/kv/kvtest"
)

// spy counts what ops do to a state.
type spy struct {
	*kvtest.State
	gets, writes, scans, longest int
}

func newSpy() *spy { return &spy{State: &kvtest.State{Time: 1000}} }

func (s *spy) Get(key []byte) (kv.Record, bool) { s.gets++; return s.State.Get(key) }
func (s *spy) Delete(key []byte)                { s.writes++; s.State.Delete(key) }
func (s *spy) Clear()                           { s.writes++; s.State.Clear() }

func (s *spy) Put(key, value []byte, expiresAt int64) uint64 {
	s.writes, s.longest = s.writes+1, max(s.longest, len(value))
	return s.State.Put(key, value, expiresAt)
}

func (s *spy) Scan(from chord.ID, visit func(chord.ID, []byte, kv.Record) bool) {
	s.scans++
	s.State.Scan(from, visit)
}

func run(s kv.State, op kv.Op) kv.Result { return kv.Execute(s, []kv.Op{op})[0] }

func TestVersionsAndExpiry(t *testing.T) {
	s, k := newSpy(), b("k")
	for i, step := range []struct {
		op   kv.Op
		want kv.Result
	}{
		{kv.Op{Code: kv.Set, Flags: kv.IfVersion}, kv.Result{Status: kv.Unmet}},
		{kv.Op{Code: kv.Set, Flags: kv.IfAbsent | kv.After, Time: 50, Value: b("1")}, kv.Result{Version: 1, ExpiresAt: 1050}},
		{kv.Op{Code: kv.Set, Flags: kv.IfVersion, Version: 2}, kv.Result{Status: kv.Unmet, Found: true, Version: 1, ExpiresAt: 1050}},
		{kv.Op{Code: kv.Increment, N: 4}, kv.Result{Found: true, N: 5, Version: 2, ExpiresAt: 1050}},
		{kv.Op{Code: kv.Get}, kv.Result{Found: true, Value: b("5"), Version: 2, ExpiresAt: 1050, TTL: 50}},
		{kv.Op{Code: kv.Expire, Flags: kv.After, Time: math.MaxInt64}, kv.Result{Status: kv.BadExpiry}},
		{kv.Op{Code: kv.Expire}, kv.Result{Found: true, Version: 3}},
		{kv.Op{Code: kv.Delete, Flags: kv.IfVersion, Version: 2}, kv.Result{Status: kv.Unmet, Found: true, Version: 3}},
		{kv.Op{Code: kv.Delete, Flags: kv.IfVersion, Version: 3}, kv.Result{Found: true, Version: 3}},
		{kv.Op{Code: kv.Set}, kv.Result{Version: 4}},
		{kv.Op{Code: kv.Set, Flags: kv.At, Time: 0}, kv.Result{}}, // the epoch is long past, and is not "never"
		{kv.Op{Code: kv.Stat}, kv.Result{}},
	} {
		step.op.Key = k
		if got := run(s, step.op); !reflect.DeepEqual(got, step.want) {
			t.Fatalf("step %d: got %+v, want %+v", i, got, step.want)
		}
	}
}

func TestPlainWritesReadNothing(t *testing.T) {
	s := newSpy()
	kv.Execute(s, []kv.Op{
		{Code: kv.Set, Key: b("a")},
		{Code: kv.Set, Key: b("a"), Flags: kv.After, Time: 5},
		{Code: kv.SetMany, Args: list("a", "1", "b", "2")},
	})
	if s.gets != 0 || s.writes != 4 {
		t.Errorf("%d reads and %d writes, want 0 and 4", s.gets, s.writes)
	}
}

func TestLimitsHoldOnEveryPath(t *testing.T) {
	huge := make([]byte, kv.MaxValue+1)
	for extra := range 2 { // at the limit, then one past it
		key, value := huge[:kv.MaxKey+extra], huge[:kv.MaxValue+extra]
		for name, test := range map[string]struct {
			op   kv.Op
			past kv.Status
		}{
			"key":        {kv.Op{Code: kv.Increment, Key: key}, kv.KeyTooLarge},
			"many keys":  {kv.Op{Code: kv.SetMany, Args: [][]byte{nil, nil, key, nil}}, kv.KeyTooLarge},
			"value":      {kv.Op{Code: kv.Set, Value: value}, kv.ValueTooLarge},
			"many":       {kv.Op{Code: kv.SetMany, Args: [][]byte{nil, nil, nil, value}}, kv.ValueTooLarge},
			"append":     {kv.Op{Code: kv.Append, Key: b("one"), Value: value[1:]}, kv.ValueTooLarge},
			"set range":  {kv.Op{Code: kv.SetRange, Offset: int64(len(value) - 1), Value: b("x")}, kv.ValueTooLarge},
			"set bit":    {kv.Op{Code: kv.SetBit, Offset: int64(8*kv.MaxValue - 1 + extra)}, kv.ValueTooLarge},
			"pattern":    {kv.Op{Code: kv.Scan, Value: huge[:kv.MaxPattern+extra]}, kv.PatternTooLarge},
			"in all":     {kv.Op{Code: kv.SetMany, Args: append(slices.Repeat([][]byte{nil, huge[1:]}, 4), huge[:extra], nil)}, kv.RequestTooLarge},
			"far cursor": {kv.Op{Code: kv.Count, Offset: int64(kv.MaxCursor + extra)}, kv.BadCursor},
		} {
			s := newSpy()
			s.State.Put(b("one"), b("1"), 0)
			got, want := run(s, test.op).Status, test.past*kv.Status(extra)
			if got != want || got != kv.OK && s.writes > 0 {
				t.Errorf("%s, %d past the limit: %v after %d writes, want %v", name, extra, got, s.writes, want)
			}
		}
	}
}

func TestShortRequestsCannotAskForEndlessWork(t *testing.T) {
	s := newSpy()
	s.Put(b("big"), make([]byte, kv.MaxValue), 0)
	for _, op := range []kv.Op{
		{Code: kv.Get, Key: b("big")},
		{Code: kv.Stat, Key: b("big")},
		{Code: kv.SetBit, Key: b("new"), Offset: 8 << 20},
	} {
		if n := len(kv.Execute(s, slices.Repeat([]kv.Op{op}, 100))); n != 1 {
			t.Errorf("ran %d ops of code %d, want 1", n, op.Code)
		}
	}
	s.gets = 0
	many := slices.Repeat(list("big"), 1000)
	if r := run(s, kv.Op{Code: kv.GetMany, Args: many}); r.Status != kv.ResultTooLarge {
		t.Errorf("GetMany: %v", r.Status)
	}
	if r := run(s, kv.Op{Code: kv.Exists, Args: many}); r.N != 1000 || s.gets != 5 {
		t.Errorf("counted %d, with %d reads in all; want 1000 and 5", r.N, s.gets)
	}
}

func TestAnOpWithoutRoomStopsTheRequest(t *testing.T) {
	s := newSpy()
	s.State.Put(b("k"), make([]byte, 100), 0)
	ops := []kv.Op{
		{Code: kv.Get, Key: b("k"), Room: 100},
		{Code: kv.Delete, Key: b("k"), Flags: kv.Return, Room: 199},
		{Code: kv.Clear},
	}
	results := kv.Execute(s, ops)
	if len(results) != 2 || results[1].Status != kv.NeedsRoom || results[1].N != 100 || s.writes != 0 {
		t.Errorf("%d writes, and %+v", s.writes, results)
	}
	ops[1].Room++
	if results := kv.Execute(s, ops); len(results) != 3 || len(results[1].Value) != 100 {
		t.Errorf("with room: %+v", results)
	}
}

func TestCheck(t *testing.T) {
	layout := keyspace.Layout{Bits: 1} // "b" and "c" are in shard 0, "a" in shard 1
	for name, test := range map[string]struct {
		ops   []kv.Op
		shard int
		ok    bool
	}{
		"own key":          {[]kv.Op{{Code: kv.Get, Key: b("b")}}, 0, true},
		"another's key":    {[]kv.Op{{Code: kv.Get, Key: b("b")}, {Code: kv.Get, Key: b("a")}}, 0, false},
		"values are free":  {[]kv.Op{{Code: kv.SetMany, Args: list("b", "a", "c", "a")}}, 0, true},
		"keys are not":     {[]kv.Op{{Code: kv.DeleteMany, Args: list("b", "a")}}, 0, false},
		"odd pairs":        {[]kv.Op{{Code: kv.SetMany, Args: list("b")}}, 0, false},
		"own cursor":       {[]kv.Op{{Code: kv.Scan, Offset: kv.MaxCursor}}, 1, true},
		"another's cursor": {[]kv.Op{{Code: kv.Scan}}, 1, false},
		"scan and write":   {[]kv.Op{{Code: kv.Count}, {Code: kv.Clear}}, 0, false},
		"no such shard":    {[]kv.Op{{Code: kv.Clear}}, 2, false},
		"empty":            {nil, 0, false},
	} {
		if err := kv.Check(test.ops, layout, test.shard); (err == nil) != test.ok {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// The sums are those of Redis 7.0 on x86-64.
func TestFloatsAreLongDoubles(t *testing.T) {
	for _, test := range [][3]string{
		{"10.5", "0.1", "10.6"},
		{"1000", "1.8", "1001.79999999999999999"},
		{"5.0e3", "2.0E2", "5200"},
		{"18446744073709551615", "2", "18446744073709551616"},
		{"1e25", "0", "10000000000000000000000000"},
		{"-0", "-1e-30", "0"},
		{"0x1.8p1", ".5", "3.5"},
		{"0e99999999999", "1e-4950", "0"},
		{"1", "1e-4960", kv.NotFloat.Error()},
		{"1", "1e4933", kv.NotFloat.Error()},
		{"1", "1e999999999999999999999", kv.NotFloat.Error()},
		{"1", " 1", kv.NotFloat.Error()},
		{"1", "1_0", kv.NotFloat.Error()},
		{"1", ".-5", kv.NotFloat.Error()},
		{"nan", "1", kv.NotFloat.Error()},
		{"1", strings.Repeat("0", 5120), kv.NotFloat.Error()},
		{"-Infinity", "inf", kv.NotFinite.Error()},
		{"1e4932", "1e4932", kv.NotFinite.Error()},
	} {
		s := newSpy()
		s.Put(nil, b(test[0]), 0)
		r := run(s, kv.Op{Code: kv.IncrementFloat, Value: b(test[1])})
		got := string(r.Value)
		if r.Status != kv.OK {
			got = r.Status.Error()
		}
		if got != test[2] {
			t.Errorf("%s + %.30s = %s, want %s", test[0], test[1], got, test[2])
		}
	}
}
