package kv

import (
	"bytes"
	"math/big"
	"strconv"
	"strings"
)

// Redis on x86-64 adds in C's long double. We do the same in software, so that
// every replica gets the same digits on any processor.
const (
	floatBits    = 64
	floatMaxExp  = 16384  // finite values are below 2^16384
	floatMinExp  = -16445 // the least subnormal is 2^-16445
	floatMaxText = 5<<10 - 1
)

// addFloats returns a+b to 17 decimal places, without trailing zeros.
func addFloats(a, b []byte) ([]byte, Status) {
	x, y := parseFloat(a), parseFloat(b)
	if x == nil || y == nil {
		return nil, NotFloat
	}
	if x.IsInf() || y.IsInf() || x.Add(x, y).MantExp(nil) > floatMaxExp {
		return nil, NotFinite
	}
	if x.MantExp(nil) < -floatBits { // prints as zero, after much work
		return []byte("0"), OK
	}
	text := bytes.TrimSuffix(bytes.TrimRight(x.Append(nil, 'f', 17), "0"), []byte("."))
	if string(text) == "-0" {
		text = text[1:]
	}
	return text, OK
}

// parseFloat reads what strtold reads, rounding once. It returns nil for
// anything else, for NaN, and for what would overflow or round to zero.
func parseFloat(text []byte) *big.Float {
	if len(text) > floatMaxText || bytes.ContainsFunc(text, func(r rune) bool { return r > 'z' }) {
		return nil
	}
	s, negative := cutSign(strings.ToLower(string(text)))
	f := new(big.Float).SetPrec(floatBits)
	if s == "inf" || s == "infinity" {
		return f.SetInf(negative)
	}
	// The value is digits × radix^exponent, and each digit is worth radix^step.
	base, radix, step, mark := 10, int64(10), 1, "e"
	if rest, hex := strings.CutPrefix(s, "0x"); hex {
		s, base, radix, step, mark = rest, 16, 2, 4, "p"
	}
	s, tail, scaled := strings.Cut(s, mark)
	whole, fraction, _ := strings.Cut(s, ".")
	exponent := int64(0)
	if scaled {
		if digits, _ := cutSign(tail); digits == "" || strings.Trim(digits, "0123456789") != "" {
			return nil
		}
		exponent, _ = strconv.ParseInt(tail, 10, 32) // saturates
	}
	exponent -= int64(step * len(fraction))
	digits, ok := new(big.Int).SetString(whole+fraction, base)
	if !ok || strings.ContainsAny(s, "+-") {
		return nil
	}
	if digits.Sign() == 0 {
		return f
	}
	// Out of range whatever the digits: refuse before raising to the power.
	reach := int64(step) * 2 * floatMaxText
	if exponent > reach || exponent < -reach {
		return nil
	}
	power := new(big.Int).Exp(big.NewInt(radix), big.NewInt(max(exponent, -exponent)), nil)
	if exponent >= 0 {
		f.SetInt(digits.Mul(digits, power))
	} else {
		f.Quo(new(big.Float).SetInt(digits), new(big.Float).SetInt(power))
	}
	halfLeast := new(big.Float).SetMantExp(big.NewFloat(1), floatMinExp-1)
	if f.MantExp(nil) > floatMaxExp || f.Cmp(halfLeast) <= 0 {
		return nil
	}
	if negative {
		f.Neg(f)
	}
	return f
}

func cutSign(s string) (rest string, negative bool) {
	if s != "" && (s[0] == '-' || s[0] == '+') {
		return s[1:], s[0] == '-'
	}
	return s, false
}
