package kv

import "fmt"

// Result is the outcome of an Op.
type Result struct {
	Status Status
	Found  bool // the key existed before the op
	Value  []byte
	N      int64

	// These describe the key as the op left it, or as Delete found it.
	Version   uint64
	ExpiresAt int64 // Unix milliseconds in shard time; 0 is never
	TTL       int64 // from Get and Stat: milliseconds left, if ExpiresAt is set

	Entries []Entry
	Cursor  int64 // where Scan and Count go on; 0 at the end of the shard
}

// Entry is one key in the result of GetMany, which leaves out Key, or of Scan.
type Entry struct {
	Key       []byte
	Value     []byte
	Version   uint64
	ExpiresAt int64
	Found     bool
}

// entryOverhead is the room that an Entry takes beside its bytes.
const entryOverhead = 72

// Size returns the room that the result takes.
func (r *Result) Size() int {
	n := len(r.Value)
	for i := range r.Entries {
		n += entryOverhead + len(r.Entries[i].Key) + len(r.Entries[i].Value)
	}
	return n
}

// Status says how an Op ended. Unless it is OK, the op changed nothing.
// Statuses are stored with remembered replies: never renumber one.
type Status uint8

// The statuses. Each but OK is also an error, for errors.Is.
const (
	OK              Status = 0
	Unmet           Status = 1 // a condition did not hold
	NeedsRoom       Status = 2 // the op alone needs Result.N bytes; no later op ran
	Malformed       Status = 3
	KeyTooLarge     Status = 4
	ValueTooLarge   Status = 5
	RequestTooLarge Status = 6
	ResultTooLarge  Status = 7
	PatternTooLarge Status = 8
	BadCursor       Status = 9
	BadExpiry       Status = 10
	NotInteger      Status = 11
	Overflow        Status = 12
	NotFloat        Status = 13
	NotFinite       Status = 14
)

// The texts that Redis also has are worded as it words them.
var statusText = [...]string{
	OK:              "ok",
	Unmet:           "condition not met",
	NeedsRoom:       "result needs more room",
	Malformed:       "malformed operation",
	KeyTooLarge:     "key exceeds the limit of 16 KiB",
	ValueTooLarge:   "value exceeds the limit of 16 MiB",
	RequestTooLarge: "request exceeds the limit of 64 MiB or 1048576 arguments",
	ResultTooLarge:  "reply exceeds the limit of 64 MiB",
	PatternTooLarge: "pattern exceeds the limit of 1 KiB",
	BadCursor:       "invalid cursor",
	BadExpiry:       "invalid expire time",
	NotInteger:      "value is not an integer or out of range",
	Overflow:        "increment or decrement would overflow",
	NotFloat:        "value is not a valid float",
	NotFinite:       "increment would produce NaN or Infinity",
}

func (s Status) Error() string {
	if int(s) < len(statusText) {
		return statusText[s]
	}
	return fmt.Sprintf("status %d, from a newer version", uint8(s))
}

// Err returns nil for OK, and otherwise s.
func (s Status) Err() error {
	if s == OK {
		return nil
	}
	return s
}
