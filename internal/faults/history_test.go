package faults

import (
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
)

// inTurn returns a history in which each operation ends before the next begins.
func inTurn(ops ...operation) (history []*operation) {
	for i, o := range ops {
		o.call, o.done = time.Duration(2*i), time.Duration(2*i+1)
		history = append(history, &o)
	}
	return history
}

func TestModel(t *testing.T) {
	const a, b = 1 * stride, 2 * stride
	setA, see := operation{verb: set, value: a}, func(v int64) operation { return operation{verb: get, saw: v} }
	maybeIncrement := operation{verb: increment, outcome: unknown}
	for name, c := range map[string]struct {
		ops   []operation
		legal bool
	}{
		"a read sees the last write":       {[]operation{setA, see(a)}, true},
		"a stale read":                     {[]operation{setA, {verb: set, value: b}, see(a)}, false},
		"a lost write":                     {[]operation{setA, see(0)}, false},
		"a refused write shows":            {[]operation{{verb: set, value: a, outcome: refused}, see(a)}, false},
		"an unknown write shows late":      {[]operation{{verb: set, value: a, outcome: unknown}, see(0), see(a)}, true},
		"an unknown write never shows":     {[]operation{{verb: set, value: a, outcome: unknown}, see(0)}, true},
		"an unknown write shows twice":     {[]operation{{verb: set, value: a, outcome: unknown}, see(a), {verb: set, value: b}, see(a)}, false},
		"an unknown write is incremented":  {[]operation{{verb: set, value: a, outcome: unknown}, maybeIncrement, see(a + 1)}, true},
		"an increment applies twice":       {[]operation{{verb: increment}, see(2)}, false},
		"two unknown increments add two":   {[]operation{maybeIncrement, maybeIncrement, see(1), see(2)}, true},
		"two unknown increments add three": {[]operation{maybeIncrement, maybeIncrement, see(3)}, false},
		"an unknown delete shows twice":    {[]operation{setA, {verb: remove, outcome: unknown}, see(0), {verb: set, value: b}, see(0)}, false},
		"a swap is met":                    {[]operation{setA, {verb: swap, expect: a, value: b, saw: a}, see(b)}, true},
		"a swap is wrongly met":            {[]operation{setA, {verb: swap, value: b, saw: a}}, false},
		"an unmet swap writes":             {[]operation{setA, {verb: swap, value: b, saw: a, unmet: true}, see(b)}, false},
		"a lease expires":                  {[]operation{{verb: lease, value: a}, see(a), see(0)}, true},
		"a lease comes back":               {[]operation{{verb: lease, value: a}, see(0), see(a)}, false},
		"keys are apart":                   {[]operation{setA, {key: "other", verb: get}}, true},
	} {
		if v := check(inTurn(c.ops...), time.Minute); (v == nil) != c.legal || v != nil && v.Verdict != porcupine.Illegal {
			t.Errorf("%s: the violation is %v, want legal %v", name, v, c.legal)
		}
	}
}

func TestNoVerdictIsAFailure(t *testing.T) {
	history := []*operation{{verb: get, saw: -1, call: 2, done: 3}}
	for i := range int64(64) { // every order of these must be tried
		history = append(history, &operation{verb: set, value: (i + 1) * stride, done: 1})
	}
	if v := check(history, time.Millisecond); v == nil || v.Verdict != porcupine.Unknown {
		t.Errorf("the violation is %v, want no verdict", v)
	}
}

func TestIdleRunIsAFailure(t *testing.T) {
	history := make([]*operation, 100*leastAnswered)
	for i := range history {
		history[i] = &operation{verb: get}
		if i%2 == 0 {
			*history[i] = operation{verb: set, outcome: refused}
		}
	}
	if tally(map[string]int{}, history, []spell{{0, time.Second}}, "") == nil {
		t.Error("a run in which no write was answered has passed")
	}
}
