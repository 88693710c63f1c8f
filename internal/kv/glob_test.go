package kv

import (
	"bytes"
	"testing"
)

var globs = []struct {
	pattern, name string
	want          bool
}{
	{"*", "", true},
	{"", "a", false},
	{"h?llo", "hello", true},
	{"h?llo", "hllo", false},
	{"*a*b", "xaxbxb", true},
	{"*a*b", "xaxbx", false},
	{"user:*", "user:/\n\xff", true},
	{"[a-c]", "b", true},
	{"[c-a]", "b", true},
	{"[^a-c]", "b", false},
	{"[^a-c]x", "dx", true},
	{`[\]]`, "]", true},
	{"[]a", "a", false},
	{"[ab", "b", true},
	{`\*`, "*", true},
	{`\*`, "a", false},
	{`a\`, `a\`, true},
}

func TestMatch(t *testing.T) {
	for _, g := range globs {
		if got := Match([]byte(g.pattern), []byte(g.name)); got != g.want {
			t.Errorf("Match(%q, %q) = %v", g.pattern, g.name, got)
		}
	}
}

func TestStarsDoNotMultiply(t *testing.T) {
	pattern, name := append(bytes.Repeat([]byte("*a"), 200), 'b'), bytes.Repeat([]byte("a"), 1000)
	if matched, steps := match(pattern, name); matched || steps > 4*len(name) {
		t.Errorf("matched %v in %d steps", matched, steps)
	}
}

// FuzzMatch compares match with the textbook table, which tries every split.
func FuzzMatch(f *testing.F) {
	for _, g := range globs {
		f.Add([]byte(g.pattern), []byte(g.name))
	}
	f.Fuzz(func(t *testing.T, pattern, name []byte) {
		pattern, name = pattern[:min(len(pattern), 64)], name[:min(len(name), 64)]
		reach := make([]bool, len(name)+1) // the pattern so far matches name[:i]
		reach[0] = true
		for rest := pattern; len(rest) > 0; {
			next := make([]bool, len(reach))
			for i := range next {
				if rest[0] == '*' {
					next[i] = reach[i] || i > 0 && next[i-1]
				} else if i > 0 && reach[i-1] {
					_, next[i] = matchByte(rest, name[i-1])
				}
			}
			width, _ := matchByte(rest, 0)
			reach, rest = next, rest[width:]
		}
		got, steps := match(pattern, name)
		if got != reach[len(name)] || steps > len(pattern)*(len(name)+1) {
			t.Fatalf("match(%q, %q) = %v in %d steps", pattern, name, got, steps)
		}
	})
}
