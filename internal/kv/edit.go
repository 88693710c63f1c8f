package kv

import "strconv"

// edit runs the ops that change part of a value: Append, SetRange and SetBit.
func (x *execution) edit(op *Op) Result {
	old, r := x.get(op.Key)
	offset, patch := op.Offset, op.Value
	r.N = int64(len(old.Value))
	switch op.Code {
	case Append:
		offset = r.N
	case SetRange:
		if len(patch) == 0 {
			return r
		}
	case SetBit:
		offset, patch = op.Offset>>3, []byte{0}
		if offset < r.N {
			patch[0] = old.Value[offset]
		}
		shift := 7 - op.Offset&7
		patch[0] = patch[0]&^(1<<shift) | byte(op.N)<<shift
	}
	if offset > int64(MaxValue-len(patch)) {
		return Result{Status: ValueTooLarge}
	}
	size := max(len(old.Value), int(offset)+len(patch))
	if !x.take(op, size) {
		return needs(size)
	}
	value := make([]byte, size)
	copy(value, old.Value)
	copy(value[offset:], patch)
	r.Version, r.N = x.state.Put(op.Key, value, old.ExpiresAt), int64(size)
	if op.Code == SetBit {
		r.N = bit(old.Value, op.Offset)
	}
	return r
}

// bit returns one bit of value, counting from the first byte's highest.
func bit(value []byte, offset int64) int64 {
	if offset>>3 >= int64(len(value)) {
		return 0
	}
	return int64(value[offset>>3] >> (7 - offset&7) & 1)
}

// substring is Redis's GETRANGE, which clamps an end before the start to the first byte.
func substring(value []byte, first, last int64) []byte {
	if first < 0 && last < 0 && first > last {
		return nil
	}
	n := int64(len(value))
	if first < 0 {
		first = max(0, n+first)
	}
	if last < 0 {
		last = max(0, n+last)
	}
	if last = min(last, n-1); first > last {
		return nil
	}
	return value[first : last+1]
}

func (x *execution) increment(op *Op) Result {
	old, r := x.get(op.Key)
	if !r.Found {
		old.Value = []byte("0")
	}
	var value []byte
	if op.Code == IncrementFloat {
		var status Status
		if value, status = addFloats(old.Value, op.Value); status != OK {
			return Result{Status: status}
		}
		r.Value = value
		x.taken += len(value)
	} else {
		n, ok := ParseInt(old.Value)
		if !ok {
			return Result{Status: NotInteger}
		}
		if r.N, ok = add(n, op.N); !ok {
			return Result{Status: Overflow}
		}
		value = strconv.AppendInt(nil, r.N, 10)
	}
	r.Version = x.state.Put(op.Key, value, old.ExpiresAt)
	return r
}

// ParseInt reads an integer as strictly as Redis does: no plus sign, no space,
// no leading zero.
func ParseInt(text []byte) (int64, bool) {
	digits, limit := text, uint64(1<<63-1)
	negative := len(text) > 0 && text[0] == '-'
	if negative {
		digits, limit = text[1:], 1<<63
	}
	if len(digits) == 0 || len(digits) > 19 || digits[0] == '0' && len(text) > 1 {
		return 0, false
	}
	var n uint64 // 19 digits cannot overflow it
	for _, d := range digits {
		if d < '0' || d > '9' {
			return 0, false
		}
		n = n*10 + uint64(d-'0')
	}
	if n > limit {
		return 0, false
	}
	if negative {
		n = -n
	}
	return int64(n), true
}
