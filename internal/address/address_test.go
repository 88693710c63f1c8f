package address

import (
	"slices"
	"strings"
	"testing"
)

var spellings = map[string][]string{
	"127.0.0.1:7400": {
		"127.0.0.1", " 127.0.0.1:7400\r\n", "localhost", "LocalHost.:07400", "http://localhost:7400/", "HTTPS://127.0.0.1",
		"[::ffff:127.0.0.1]:7400", "\ufeff127.0.0.1", "\u00a0'127.0.0.1:7400'", "[127.0.0.1]",
	},
	"node-1.example.com:80": {"Node-1.EXAMPLE.com.:80", "tcp://node-1.example.com:80"},
	"[::1]:7400":            {"::1", "[::1]", "[0:0:0:0:0:0:0:1]:7400", "http://[::1]/"},
	"[2001:db8::a]:1":       {"[2001:0DB8::A]:1"},
	"[fe80::1%eth0]:7400":   {"fe80::1%eth0"},
	"0.0.0.0:0":             {":0"},
}

func TestSpellings(t *testing.T) {
	for want, list := range spellings {
		for _, s := range append(list, want) {
			if got, err := Normalize(s, 7400); got != want || err != nil {
				t.Errorf("Normalize(%q) = %q, %v; want %q", s, got, err, want)
			}
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for s, want := range map[string]string{
		" ":                      "empty",
		"7400":                   "write 127.0.0.1:7400",
		"a:":                     "port",
		"a:65536":                "up to 65535",
		"a:-1":                   "port",
		"a:1/path":               "port",
		"a:1:2":                  "[host]:port",
		"127.0.0.256":            "four numbers",
		"127.000.000.001":        "leading zeros",
		"127.0.0.1.7400":         "four numbers",
		"a..b":                   "host name",
		".:1":                    "host name",
		"a#1":                    "host name",
		"a\x1b[2Jb":              "host name",
		"unix:///run/x":          "scheme",
		"fe80::1%a b":            "interface",
		strings.Repeat("a", 254): "longer than 253",
	} {
		if got, err := Normalize(s, 1); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Normalize(%q) = %q, %v; want an error with %q", s, got, err, want)
		}
	}
}

func TestParseList(t *testing.T) {
	got, err := ParseList(" A:1, b ,,[::1]:3;c\td,", 2)
	if want := []string{"a:1", "b:2", "[::1]:3", "c:2", "d:2"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := ParseList("a,b:c", 2); err == nil || !strings.Contains(err.Error(), `"b:c"`) {
		t.Errorf("the error should name the bad entry: %v", err)
	}
}

func TestKinds(t *testing.T) {
	for s, want := range map[string][2]bool{
		"localhost:1": {true, false}, "127.9.9.9:1": {true, false}, "[::1]:1": {true, false},
		":1": {false, true}, "[::]:1": {false, true}, "0.0.0.0:1": {false, true},
		"192.0.2.1:1": {}, "localhost.example.com:1": {}, "127.0.0.1.example.com:1": {}, "": {},
	} {
		if got := [2]bool{IsLoopback(s), IsWildcard(s)}; got != want {
			t.Errorf("%q: loopback and wildcard are %v", s, got)
		}
	}
}

func FuzzNormalizeIsIdempotent(f *testing.F) {
	for _, list := range spellings {
		for _, s := range list {
			f.Add(s)
		}
	}
	f.Fuzz(func(t *testing.T, s string) {
		if once, err := Normalize(s, 1); err == nil {
			if twice, err := Normalize(once, 2); twice != once {
				t.Errorf("%q became %q, and then %q, %v", s, once, twice, err)
			}
		}
	})
}
