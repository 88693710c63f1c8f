package text

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func decode(t *testing.T, saved string) string {
	t.Helper()
	r, err := Decode(iotest.OneByteReader(strings.NewReader(saved)))
	if err != nil {
		t.Fatal(err)
	}
	got, err := io.ReadAll(r)
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimPrefix(string(got), BOM)
}

func TestDecodeRecognizesEncodings(t *testing.T) {
	for _, e := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		for _, want := range []string{"", "a", strings.Repeat("né 𝄞 \ufffd 鍵\r\n", 700)} {
			saved, err := e.NewEncoder().String(want)
			if err != nil {
				t.Fatal(err)
			}
			if got := decode(t, saved); got != want {
				t.Errorf("%v: got %.40q, want %.40q", e, got, want)
			}
		}
	}
}

func TestDecodeDoesNotHideDamage(t *testing.T) {
	for _, saved := range []string{"\xff\xfea\x00\x00\xd8b\x00", "\xff\xfea\x00b", "caf\xe9"} {
		if got := decode(t, saved); utf8.ValidString(got) {
			t.Errorf("%q became the valid text %q", saved, got)
		}
	}
}

func TestPassword(t *testing.T) {
	for _, saved := range []string{"s é", "s é\n", "\ns é\r\n \r\n", BOM + "s é\r\n", "\xff\xfes\x00 \x00\xe9\x00\r\x00\n\x00"} {
		if got, err := parsePassword(strings.NewReader(saved)); got != "s é" || err != nil {
			t.Errorf("%q: got %q, %v", saved, got, err)
		}
	}
	for saved, cause := range map[string]string{
		BOM + "\r\n":                  "empty",
		"secret\nsecret\n":            "more than one line",
		"secret \r\n":                 "space",
		"secret\xe9":                  "not UTF-8",
		"secret\x1a":                  "control",
		strings.Repeat("secret", 100): "at most 512",
	} {
		_, err := parsePassword(strings.NewReader(saved))
		if err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%.20q: got %v, want an error about %q that keeps the secret", saved, err, cause)
		}
	}
}

func TestKeysCannotControlATerminal(t *testing.T) {
	for key, want := range map[string]string{
		"user:1 é 鍵": "user:1 é 鍵",
		"":           `""`,
		"a ":         `"a "`,
		"\x1b[2J":    `"\x1b[2J"`,
		`"\x1b[2J"`:  `"\"\\x1b[2J\""`,
		"a\nb":       `"a\nb"`,
		"\x9b\u009b": `"\x9b\u009b"`,
		"a\u202eb":   `"a\u202eb"`,
	} {
		if got := Key([]byte(key)); got != want {
			t.Errorf("Key(%q) = %s, want %s", key, got, want)
		}
	}
	if got, want := Lines("a\tb\n\x1b]0;x\a\r"), "a\tb\n"+`\x1b]0;x\a\r`; got != want {
		t.Errorf("Lines gave %q, want %q", got, want)
	}
}
