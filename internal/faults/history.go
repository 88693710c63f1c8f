package faults

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
)

// A value is a number: the serial of the write that stored it times stride,
// plus the increments since. So a value names its writer. Zero is no value.
const stride = 1_000_000

type verb int

const (
	get       verb = iota
	set            // learns nothing
	exchange       // a set that returns the old value
	remove         // returns the old value
	increment      // by one
	swap           // compare-and-swap; returns the old value, met or not
	lease          // a set that expires
	verbs
)

func (v verb) String() string {
	return [verbs]string{"get", "set", "exchange", "delete", "increment", "swap", "lease"}[v]
}

type outcome int

const (
	answered outcome = iota
	refused          // did not happen, and never will
	unknown          // may happen once, at any time after the call
)

// operation is one request, as its client saw it.
type operation struct {
	key           string
	verb          verb
	value, expect int64
	through       string // the node's address

	call, done time.Duration
	outcome    outcome
	saw        int64 // the key's value before the operation
	unmet      bool

	// turn numbers a key's unknown increments, and apart from them its unknown deletes.
	turn int
}

func (o *operation) String() string {
	s := o.verb.String()
	if o.verb == swap {
		s += fmt.Sprint(" ", o.expect, " for")
	}
	if o.value != 0 {
		s += fmt.Sprint(" ", o.value)
	}
	switch {
	case o.outcome == unknown:
		return s + ": unknown"
	case o.outcome == refused:
		return s + ": refused"
	case o.verb == set || o.verb == lease:
		return s
	}
	return fmt.Sprint(s, ": saw ", o.saw)
}

// register is the model of one key.
type register struct {
	value    int64
	volatile bool
	// Unknown increments are all alike, so they may as well take effect in the
	// order of their calls. That spares the search every other order. Likewise deletes.
	increments, removes int
}

func (r register) step(o *operation) (register, bool) {
	switch {
	case o.outcome == unknown && o.verb == increment:
		if r.increments++; r.increments != o.turn {
			return r, false
		}
	case o.outcome == unknown && o.verb == remove:
		if r.removes++; r.removes != o.turn {
			return r, false
		}
	case o.outcome == unknown, o.verb == set, o.verb == lease:
	case r.volatile && o.saw == 0:
		r.value = 0 // it may expire at any time, but only once
	case o.saw != r.value, o.verb == swap && o.unmet != (r.value != o.expect):
		return r, false
	}
	switch {
	case o.verb == get, o.verb == swap && r.value != o.expect:
	case o.verb == increment:
		r.value++
	default:
		r.value, r.volatile = o.value, o.verb == lease
	}
	return r, true
}

var model = porcupine.Model{
	Init: func() any { return register{} },
	Step: func(state, input, _ any) (bool, any) {
		next, ok := state.(register).step(input.(*operation))
		return ok, next
	},
	DescribeOperation: func(input, _ any) string { return input.(*operation).String() },
	DescribeState:     func(state any) string { return fmt.Sprint(state.(register).value) },
}

// prepare turns one key's operations, in the order of their calls, into Porcupine's.
//
// It leaves out what was refused, so a refused write that shows is a violation.
// It also leaves out an unknown write whose value nobody saw, and each of which
// would double the search. That is to claim that the write did not happen: it
// could raise a false alarm, but never hide a fault.
func prepare(ops []*operation) (history []porcupine.Operation) {
	seen := map[int64]bool{}
	for _, o := range ops {
		seen[o.saw/stride] = true
	}
	var turns [verbs]int
	var busyUntil []int64 // by row of the picture
	for _, o := range ops {
		p := porcupine.Operation{Input: o, Call: int64(o.call), Return: int64(o.done), Metadata: o.through}
		if o.outcome == refused || o.outcome == unknown && !seen[o.value/stride] && o.value != 0 {
			continue
		} else if o.outcome == unknown {
			turns[o.verb]++
			o.turn, p.Return = turns[o.verb], math.MaxInt64/2
		}
		if p.ClientId = slices.IndexFunc(busyUntil, func(t int64) bool { return t < p.Call }); p.ClientId < 0 {
			p.ClientId, busyUntil = len(busyUntil), append(busyUntil, 0)
		}
		busyUntil[p.ClientId] = p.Return
		history = append(history, p)
	}
	return history
}

// Violation is a key whose history Porcupine did not find linearizable.
type Violation struct {
	Key     string
	Verdict porcupine.CheckResult // Illegal, or Unknown if the search ran out of time
	ops     []*operation
	info    porcupine.LinearizationInfo
}

func (v *Violation) Error() string {
	if v.Verdict == porcupine.Unknown {
		return fmt.Sprintf("Porcupine reached no verdict on the %d operations on %s", len(v.ops), v.Key)
	}
	return fmt.Sprintf("the %d operations on %s are not linearizable", len(v.ops), v.Key)
}

// check returns the first violation in a history, or nil. Keys are independent.
func check(history []*operation, patience time.Duration) *Violation {
	history = slices.SortedFunc(slices.Values(history), func(a, b *operation) int {
		return cmp.Or(cmp.Compare(a.key, b.key), cmp.Compare(a.call, b.call))
	})
	for len(history) > 0 {
		n := 1
		for n < len(history) && history[n].key == history[0].key {
			n++
		}
		if verdict, info := porcupine.CheckOperationsVerbose(model, prepare(history[:n]), patience); verdict != porcupine.Ok {
			return &Violation{Key: history[0].key, Verdict: verdict, ops: history[:n], info: info}
		}
		history = history[n:]
	}
	return nil
}
