package dump

import (
	"bytes"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/text"
)

func readAll(r io.Reader) (records []Record, err error) {
	err = Read(r, func(r Record) error {
		records = append(records, r)
		return nil
	})
	return records, err
}

func same(a, b Record) bool {
	return bytes.Equal(a.Key, b.Key) && bytes.Equal(a.Value, b.Value) && a.ExpiresAt == b.ExpiresAt
}

const sample = `{"key":"café","value":"<a>\r\n𝄞"}
{"key":"","value":"","expires_at":"2030-01-31T12:00:00.007Z"}
{"key_base64":"/w==","value_base64":"G1sySg==","expires_at":9223372036854775807}
`

var sampleRecords = []Record{
	{Key: []byte("café"), Value: []byte("<a>\r\n𝄞")},
	{ExpiresAt: 1896091200007},
	{Key: []byte{0xff}, Value: []byte("\x1b[2J"), ExpiresAt: math.MaxInt64},
}

func TestWriteKeepsTheFormat(t *testing.T) {
	var out strings.Builder
	for _, r := range sampleRecords {
		if err := Write(&out, r); err != nil {
			t.Fatal(err)
		}
	}
	if out.String() != sample {
		t.Errorf("got\n%swant\n%s", &out, sample)
	}
}

func TestReadTakesFilesAsPeopleSaveThem(t *testing.T) {
	crlf := strings.ReplaceAll(sample, "\n", "\r\n")
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf)
	if err != nil {
		t.Fatal(err)
	}
	for name, saved := range map[string]string{
		"plain":        sample,
		"CRLF":         crlf,
		"CR":           strings.ReplaceAll(sample, "\n", "\r"),
		"UTF-16":       wide,
		"no last LF":   strings.TrimSpace(sample),
		"blank lines":  "\n" + strings.ReplaceAll(sample, "\n", " \n\t\n"),
		"concatenated": text.BOM + strings.ReplaceAll(sample, "\n", "\n"+text.BOM),
		"strftime":     strings.Replace(sample, "12:00:00.007Z", "06:30:00.007-0530", 1),
		"other tools": strings.NewReplacer(`𝄞"`, `\ud834\udd1e", "expires_at": null`, "==", "",
			"T12:00:00.007Z", " 13:00:00.007+01:00").Replace(sample),
	} {
		for _, r := range []io.Reader{strings.NewReader(saved), iotest.OneByteReader(strings.NewReader(saved))} {
			if got, err := readAll(r); err != nil || !slices.EqualFunc(got, sampleRecords, same) {
				t.Errorf("%s: got %v, %v", name, got, err)
			}
		}
	}
}

func TestReadNamesTheLineAndCause(t *testing.T) {
	for line, cause := range map[string]string{
		`a,b`:                                 "not a JSON object",
		`[{"key":"a"}]`:                       "array",
		`{`:                                   "does not end",
		`{"key":"a","value":"b`:               "does not end",
		`{"key":"a" "value":"b"}`:             "not JSON",
		`{"key":"a","value":"b"},`:            "follows the object",
		`{"key":"a"}`:                         "neither value nor",
		`{"key":"a","value":5}`:               "must be a string",
		`{"key":"a","key":"b"}`:               "twice",
		`{"key":"a","key_base64":"YQ=="}`:     "keep one",
		`{"key_base64":"!"}`:                  "base64",
		`{"key":"a","value":"b","expires":1}`: `unknown field "expires"`,
		`{"key":"\udce9","value":""}`:         "surrogate",
		"{\"key\":\"caf\xe9\"}":               "UTF-8",
		"\x1f\x8b\x08":                        "gzip",

		`{"key":"a","value":"b","expires_at":1896091200}`:               "milliseconds",
		`{"key":"a","value":"b","expires_at":"2030-01-31T12:00:00"}`:    "zone",
		`{"key":"a","value":"b","expires_at":"0001-01-01T00:00:00Z"}`:   "never expires",
		`{"value":"","key":"` + strings.Repeat("k", kv.MaxKey+1) + `"}`: "limit is 16384",
	} {
		got, err := readAll(strings.NewReader("{\"key\":\"\\ufffd\\\\ud800\",\"value\":\"\"}\r\n\r\n" + line))
		var bad *LineError
		if len(got) != 1 || !errors.As(err, &bad) || bad.Line != 3 || !strings.Contains(err.Error(), cause) {
			t.Errorf("%.60s: got %d records and %v, want one and line 3: %s", line, len(got), err, cause)
		}
	}
}

func TestAFailedReadIsNotBlamedOnALine(t *testing.T) {
	broken := errors.New("broken")
	_, err := readAll(io.MultiReader(strings.NewReader(`{"key":"a",`), iotest.ErrReader(broken)))
	if !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
}

// FuzzRead checks that whatever is read, and any bytes at all, survive being written and read again.
func FuzzRead(f *testing.F) {
	for _, seed := range []string{sample, "\xff\xfe{\x00}\x00", `{"key":"\ufffd\ud834\udd1e\ud834","value":""}`, "\r\r\n{"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		records, _ := readAll(bytes.NewReader(file))
		records = append(records, Record{Key: file[:min(len(file), kv.MaxKey)], Value: file})
		var out bytes.Buffer
		for _, r := range records {
			if err := Write(&out, r); err != nil {
				t.Fatal(err)
			}
		}
		if again, err := readAll(&out); err != nil || !slices.EqualFunc(again, records, same) {
			t.Fatalf("%v came back as %v, %v", records, again, err)
		}
	})
}
