package kv_test

import (
	"bytes"
	"encoding/hex"
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/kv/kvtest"
)

func b(s string) []byte { return []byte(s) }

func list(items ...string) (args [][]byte) {
	for _, item := range items {
		args = append(args, b(item))
	}
	return args
}

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// Logs hold these bytes. If a change breaks this test, it breaks every stored ring.
func TestEncodingNeverChanges(t *testing.T) {
	ops := []kv.Op{
		{Code: kv.Set, Key: b("k"), Value: b("v")},
		{Code: kv.Delete, Key: b("k"), Value: b("v"), Flags: kv.IfEqual, Room: 1, Time: -1, N: 2, Offset: 64, Version: 300, Expect: b("e")},
		{Code: kv.SetMany, Args: [][]byte{b("a"), nil}},
		{Code: kv.Clear},
	}
	want := unhex(t, `04
		03 03 016b 0176
		04 ff03 016b 0176 08 02 01 04 8001 ac02 0165
		0e 8004 02 0161 00
		13 00`)
	if got := kv.AppendOps(nil, ops); !bytes.Equal(got, want) {
		t.Errorf("ops: got %x, want %x", got, want)
	}
	if got, err := kv.ParseOps(want); err != nil || !reflect.DeepEqual(got, ops) {
		t.Errorf("ops: parsed %+v, %v", got, err)
	}

	results := []kv.Result{
		{},
		{Status: kv.Unmet, Found: true, Value: b("v"), Version: 7, N: -2, ExpiresAt: 3, TTL: 4, Cursor: 5},
		{Entries: []kv.Entry{{}, {Found: true, Key: b("k"), Value: b("v"), Version: 1, ExpiresAt: 1}}},
	}
	want = unhex(t, `03
		00 00
		01 7f 0176 07 03 06 08 0a
		00 8001 02 00 1f 016b 0176 01 02`)
	if got := kv.AppendResults(nil, results); !bytes.Equal(got, want) {
		t.Errorf("results: got %x, want %x", got, want)
	}
	if got, err := kv.ParseResults(want); err != nil || !reflect.DeepEqual(got, results) {
		t.Errorf("results: parsed %+v, %v", got, err)
	}
}

func TestNumbersNeverChange(t *testing.T) {
	for i, code := range []kv.Code{
		kv.Get, kv.Stat, kv.Set, kv.Delete, kv.Expire, kv.Increment, kv.IncrementFloat, kv.Append, kv.GetRange, kv.SetRange,
		kv.GetBit, kv.SetBit, kv.GetMany, kv.SetMany, kv.DeleteMany, kv.Exists, kv.Scan, kv.Count, kv.Clear,
	} {
		if int(code) != i+1 {
			t.Errorf("code %d became %d", i+1, code)
		}
	}
	for i, flag := range []kv.Flags{
		kv.IfAbsent, kv.IfPresent, kv.IfVersion, kv.IfEqual, kv.After, kv.At, kv.Return, kv.KeepTTL,
		kv.IfNotEqual, kv.IfPersistent, kv.IfVolatile, kv.IfLater, kv.IfSooner,
	} {
		if flag != 1<<i {
			t.Errorf("flag %#x became %#x", 1<<i, flag)
		}
	}
	for i, status := range []kv.Status{
		kv.OK, kv.Unmet, kv.NeedsRoom, kv.Malformed, kv.KeyTooLarge, kv.ValueTooLarge, kv.RequestTooLarge, kv.ResultTooLarge,
		kv.PatternTooLarge, kv.BadCursor, kv.BadExpiry, kv.NotInteger, kv.Overflow, kv.NotFloat, kv.NotFinite,
	} {
		if int(status) != i {
			t.Errorf("status %d became %d", i, status)
		}
	}
}

func TestParseRefusesDamage(t *testing.T) {
	for name, text := range map[string]string{
		"nothing":            "",
		"trailing byte":      "01 1300 00",
		"short key":          "01 01 01 05 6b",
		"unknown code":       "01 7f 00",
		"unknown field":      "01 01 8008",
		"unknown flag":       "01 03 04 8080808010",
		"a billion ops":      "8094ebdc03 1300",
		"a million args":     "01 0d 8004 c0843d 00",
		"a terabyte of data": "01 03 02 8080808080 20",
	} {
		if ops, err := kv.ParseOps(unhex(t, text)); err == nil {
			t.Errorf("%s: parsed %+v", name, ops)
		}
	}
}

func seeds() [][]kv.Op {
	var requests [][]kv.Op
	for code := kv.Get; code <= kv.Clear; code++ {
		op := kv.Op{Code: code, Key: b("n"), Value: b("1.5"), N: 1}
		if kv.GetMany <= code && code <= kv.Exists {
			op = kv.Op{Code: code, Args: list("n", "s")}
		}
		extreme := op
		extreme.Flags, extreme.Time, extreme.Offset, extreme.Room = kv.After|kv.Return, math.MaxInt64, math.MaxInt64, 1
		requests = append(requests, []kv.Op{op, extreme})
	}
	return requests
}

// FuzzOps runs whatever parses, as a replica would.
func FuzzOps(f *testing.F) {
	for _, ops := range seeds() {
		f.Add(kv.AppendOps(nil, ops))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		ops, err := kv.ParseOps(data)
		if err != nil {
			return
		}
		if again, err := kv.ParseOps(kv.AppendOps(nil, ops)); err != nil || !reflect.DeepEqual(again, ops) {
			t.Fatalf("%+v came back as %+v, %v", ops, again, err)
		}
		_ = kv.Check(ops, keyspace.Layout{Bits: 1}, 0)
		state := &spy{State: &kvtest.State{Time: 1000}}
		state.Put(b("n"), b("10"), 0)
		state.Put(b("s"), b("text"), 2000)
		for i := range ops {
			state.writes = 0
			r := kv.Execute(state, ops[i:i+1])[0]
			if state.writes > 0 && (r.Status != kv.OK || kv.ReadOnly(ops[i:i+1])) {
				t.Fatalf("%+v wrote, with status %v", ops[i], r.Status)
			}
			if ops[i].Room > 0 && ops[i].TakesRoom() && ops[i].Code != kv.IncrementFloat && int64(r.Size()) > ops[i].Room {
				t.Fatalf("%+v returned %d bytes", ops[i], r.Size())
			}
		}
		state.scans = 0
		results := kv.Execute(state, ops)
		if len(results) < min(1, len(ops)) || state.scans > 0 && !kv.Scans(ops) || state.longest > kv.MaxValue {
			t.Fatalf("%d results, %d scans and a value of %d bytes from %+v", len(results), state.scans, state.longest, ops)
		}
	})
}

func FuzzResults(f *testing.F) {
	for _, ops := range seeds() {
		state := &kvtest.State{}
		state.Put(b("1.5"), b("v"), 5)
		f.Add(kv.AppendResults(nil, kv.Execute(state, ops)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		results, err := kv.ParseResults(data)
		if err != nil {
			return
		}
		if again, err := kv.ParseResults(kv.AppendResults(nil, results)); err != nil || !reflect.DeepEqual(again, results) {
			t.Fatalf("%+v came back as %+v, %v", results, again, err)
		}
	})
}

func BenchmarkOpsRoundTrip(bench *testing.B) {
	ops, buffer := []kv.Op{{Code: kv.Set, Key: b("key:000123"), Value: make([]byte, 256)}}, []byte(nil)
	bench.ReportAllocs()
	for bench.Loop() {
		buffer = kv.AppendOps(buffer[:0], ops)
		if _, err := kv.ParseOps(buffer); err != nil {
			bench.Fatal(err)
		}
	}
}
