package text

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Key returns a key for printing on a line of its own. One that is empty, starts
// with a quote, or has anything unprintable or invisible comes in Go's quotes,
// so that distinct keys print differently and none can control a terminal.
func Key(key []byte) string {
	s := string(key)
	if s == "" || s[0] == '"' || s != strings.TrimSpace(s) || Line(s) != s {
		return strconv.Quote(s)
	}
	return s
}

// Line escapes whatever in s is not printable, line ends included.
func Line(s string) string { return escape(s, unicode.IsPrint) }

// Lines escapes the control characters in s other than line ends and tabs.
func Lines(s string) string {
	return escape(s, func(r rune) bool { return r == '\n' || r == '\t' || !unicode.IsControl(r) })
}

func escape(s string, keep func(rune) bool) string {
	var out strings.Builder
	for s != "" {
		r, size := utf8.DecodeRuneInString(s)
		if invalid := r == utf8.RuneError && size == 1; !invalid && keep(r) {
			out.WriteString(s[:size])
		} else {
			quoted := strconv.Quote(s[:size])
			out.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[size:]
	}
	return out.String()
}
