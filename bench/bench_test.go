package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
	"testing"
)

func TestStatistics(t *testing.T) {
	var hundred series
	for i := range 100 {
		hundred = append(hundred, float64(100-i))
	}
	for _, c := range []struct{ got, want any }{
		{series{9, 1, 2}.median(), 2.0},
		{series{9, 1, 2, 4}.median(), 3.0},
		{hundred.percentile(50), 50.0},
		{hundred.percentile(99), 99.0},
		{hundred[0], 100.0}, // rounds stay in order, for over
		{series{1, 2, 7}.percentile(99), 7.0},
		{series{1, 1, 4}.imbalance(), 2.0},
		{series{2, 30, 8}.over(series{1, 10, 16}).String(), "2 (0.5–3)"},
		{series{1234567.8}.String(), "1,234,568"},
		{number(0.012345), "0.0123"},
	} {
		if c.got != c.want {
			t.Errorf("got %v, want %v", c.got, c.want)
		}
	}
}

func TestVerdicts(t *testing.T) {
	var out strings.Builder
	r := report{out: &out}
	r.judge("a", atLeast(2, "×"), 1, 2, 3)
	r.judge("b", atLeast(2, "×"), 1, 1.9, 9)
	r.judge("c", atMost(0, ""), 0)
	r.judge("d", under(50, ""), 50)
	r.judge("e", atMost(1, ""), math.NaN())
	r.verdicts()
	const want = `
| What | Target | Measured | Verdict |
|---|---|---|---|
| a | at least 2× | 2 (1–3) | met |
| b | at least 2× | 1.9 (1–9) | **missed** |
| c | at most 0 | 0 | met |
| d | under 50 | 50 | **missed** |
| e | at most 1 | NaN | **missed** |
`
	if !strings.HasSuffix(out.String(), want) {
		t.Errorf("got %s\nwant %s", &out, want)
	}
}

func TestSlotIsRedisClusters(t *testing.T) {
	if got := slotOf([]byte("123456789")); got != 0x31C3 {
		t.Errorf("got %#x, want XMODEM's check value", got)
	}
}

func TestOnlyTheRightReplyPasses(t *testing.T) {
	const size = 21
	get, set := request{key: 7, version: 2}, request{key: 7, version: 3, write: true}
	bulk := func(r request) string {
		s := newScratch(size)
		return string(appendBulk(nil, s.value(r)))
	}
	right := bulk(get)
	for name, c := range map[string]struct {
		request request
		reply   string
		passes  bool
	}{
		"the last write":  {get, right, true},
		"OK":              {set, "+OK\r\n", true},
		"stale":           {get, bulk(request{key: 7, version: 1}), false},
		"another key's":   {get, bulk(request{key: 8, version: 2}), false},
		"last byte wrong": {get, right[:len(right)-3] + string([]byte{^right[len(right)-3]}) + "\r\n", false},
		"cut short":       {get, right[:10], false},
		"missing":         {get, "$-1\r\n", false},
		"OK to a read":    {get, "+OK\r\n", false},
		"value to a set":  {set, bulk(set), false},
		"an error":        {set, "-UNKNOWN outcome\r\n", false},
		"a redirection":   {get, "-MOVED 1 127.0.0.1:1\r\n", false},
		"an empty line":   {get, "\r\n", false},
	} {
		conn := conn{in: bufio.NewReader(strings.NewReader(c.reply)), scratch: newScratch(size)}
		if err := conn.receive(c.request); (err == nil) != c.passes {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAMissingKeyFailsEtcd(t *testing.T) {
	c := etcdClient{scratch: newScratch(8)}
	if err := c.checkRange(request{version: 1}, nil); !errors.Is(err, errWrongReply) {
		t.Errorf("got %v", err)
	}
}

// forgetful is a store that acknowledges every write, but may drop those of key 5.
type forgetful struct {
	stored []uint32
	drops  bool
}

func (f *forgetful) do(batch []request) error {
	ours, theirs := newScratch(8), newScratch(8)
	for _, r := range batch {
		if !r.write {
			if err := ours.check(r, theirs.value(request{key: r.key, version: f.stored[r.key]})); err != nil {
				return err
			}
		} else if !f.drops || r.key != 5 {
			f.stored[r.key] = r.version
		}
	}
	return nil
}

func TestALostWriteFailsTheRun(t *testing.T) {
	const keys = 100
	store := &forgetful{stored: make([]uint32, keys)}
	c := &cluster{ledger: ledger{versions: make([]uint32, keys)}}
	c.connect = func(_ context.Context, n int, _ route) ([]client, error) {
		return each(make([]int, n), func(int) client { return store }), nil
	}
	ld := load{op: "both", clients: 3, depth: 4}
	// until measures until so many more requests are answered, or one fails.
	until := func(more int64) func(*crowd) error {
		return func(cr *crowd) error {
			goal := cr.answered.Load() + more
			return await(cr.ctx, "replies", 0, func(context.Context) error {
				if n := cr.answered.Load(); n < goal {
					return fmt.Errorf("only %d", n)
				}
				return nil
			})
		}
	}
	if s, err := c.drive(t.Context(), ld, 0, until(10_000)); err != nil || s.rate <= 0 || s.p99 < s.p50 {
		t.Fatalf("a sound store gives %+v, %v", s, err)
	}
	if err := c.readBack(t.Context()); err != nil {
		t.Fatal(err)
	}
	store.drops = true
	if _, err := c.drive(t.Context(), ld, 0, until(1e12)); !errors.Is(err, errWrongReply) {
		t.Errorf("under load: %v", err)
	}
	if err := c.readBack(t.Context()); !errors.Is(err, errWrongReply) {
		t.Errorf("reading back: %v", err)
	}
}

func TestAWrongCallNamesItsCause(t *testing.T) {
	for args, want := range map[string]string{
		"plian":                  "plian",
		"--systems etcd,mysql":   "--systems",
		"--systems etcd join":    "only chordal",
		"--ops=":                 "--ops",
		"--seconds NaN":          "--seconds",
		"--keys 100":             "--keys",
		"--nodes 12,4":           "--nodes",
		"--many-keys 9000,1000":  "--many-keys",
		"--clients 0 --rounds 1": "--clients",
	} {
		if _, err := parse(strings.Fields(args), io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", args, err)
		}
	}
}
