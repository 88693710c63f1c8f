package dump

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/chordal/chordal/internal/kv"
)

// parse reads one line that is not blank. It refuses whatever encoding/json
// would quietly change or drop: invalid text, unknown and repeated fields.
func parse(line []byte) (Record, error) {
	switch {
	case bytes.HasPrefix(line, []byte("\x1f\x8b")):
		return Record{}, errors.New("this is a gzip file; pipe it through gunzip")
	case !utf8.Valid(line):
		return Record{}, errors.New("not valid UTF-8 or UTF-16; save the file as UTF-8, or put raw bytes in key_base64 and value_base64")
	case line[0] == '[':
		return Record{}, errors.New("a JSON array, where one object a line is needed; convert it with jq -c '.[]'")
	case line[0] != '{':
		return Record{}, errors.New(`not a JSON object such as {"key":"a","value":"b"}`)
	}
	fields, err := split(line)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("the object does not end on this line; the file is cut short, or needs jq -c")
	}
	if err != nil {
		return Record{}, err
	}
	var r Record
	if r.Key, err = fields.bytes("key", kv.MaxKey); err != nil {
		return Record{}, err
	}
	if r.Value, err = fields.bytes("value", kv.MaxValue); err != nil {
		return Record{}, err
	}
	r.ExpiresAt, err = parseExpiry(fields["expires_at"])
	return r, err
}

// object holds a line's fields. One that is null is nil.
type object map[string]json.RawMessage

func split(line []byte) (object, error) {
	decoder := json.NewDecoder(bytes.NewReader(line))
	if _, err := decoder.Token(); err != nil {
		return nil, err
	}
	fields := object{}
	for decoder.More() {
		token, err := decoder.Token()
		if err != nil {
			return nil, fmt.Errorf("not JSON: %w", err)
		}
		name, _ := token.(string)
		if !slices.Contains([]string{"key", "value", "key_base64", "value_base64", "expires_at"}, name) {
			return nil, fmt.Errorf("unknown field %.40q; the fields are key or key_base64, value or value_base64, and expires_at", name)
		}
		if _, twice := fields[name]; twice {
			return nil, fmt.Errorf("the field %q comes twice", name)
		}
		var raw json.RawMessage
		if err := decoder.Decode(&raw); err != nil {
			return nil, fmt.Errorf("%s is not JSON: %w", name, err)
		}
		if string(raw) == "null" {
			raw = nil
		}
		fields[name] = raw
	}
	if _, err := decoder.Token(); err != nil {
		return nil, fmt.Errorf("not JSON: %w", err)
	}
	if decoder.InputOffset() != int64(len(line)) {
		return nil, errors.New("something follows the object; put one object on each line, with no comma")
	}
	return fields, nil
}

// bytes returns the field of that name, or its twin in base64.
func (o object) bytes(name string, limit int) ([]byte, error) {
	field, twin := name, name+"_base64"
	switch {
	case o[name] != nil && o[twin] != nil:
		return nil, fmt.Errorf("both %s and %s; keep one", name, twin)
	case o[name] == nil && o[twin] == nil:
		return nil, fmt.Errorf("neither %s nor %s", name, twin)
	case o[name] == nil:
		field = twin
	}
	var s string
	if json.Unmarshal(o[field], &s) != nil {
		return nil, fmt.Errorf("%s must be a string, in quotes", field)
	}
	if strings.Contains(s, "\ufffd") && hasLoneSurrogate(o[field]) {
		return nil, fmt.Errorf("%s has half of a surrogate pair, which is not text; put raw bytes in %s", field, twin)
	}
	b := []byte(s)
	if field == twin {
		var err error
		if b, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(s, "=\r\n")); err != nil {
			return nil, fmt.Errorf("%s: %w", twin, err)
		}
	}
	if len(b) > limit {
		return nil, fmt.Errorf("the %s has %d bytes, and the limit is %d", name, len(b), limit)
	}
	return b, nil
}

// hasLoneSurrogate examines the escapes of a well-formed JSON string.
func hasLoneSurrogate(s []byte) bool {
	unit := func(at int) rune {
		if !bytes.HasPrefix(s[at:], []byte(`\u`)) {
			return 0
		}
		n, _ := strconv.ParseUint(string(s[at+2:at+6]), 16, 16)
		return rune(n)
	}
	for i := 0; i < len(s); i++ {
		if s[i] != '\\' {
			continue
		}
		if first := unit(i); utf16.IsSurrogate(first) {
			i += 6
			if utf16.DecodeRune(first, unit(i)) == utf8.RuneError {
				return true
			}
		}
		i++
	}
	return false
}

// earliestMilli is in 1973 as milliseconds, and in the year 5138 as seconds.
// Reading seconds as milliseconds would expire every key at once.
const earliestMilli = 100_000_000_000

func parseExpiry(raw json.RawMessage) (int64, error) {
	if raw == nil {
		return 0, nil
	}
	var s string
	if json.Unmarshal(raw, &s) == nil {
		at, err := parseTime(s)
		if err != nil {
			return 0, fmt.Errorf("expires_at %.40q is not a time with a zone, such as 2030-01-31T12:00:00Z", s)
		}
		if at.UnixMilli() < earliestMilli {
			return 0, fmt.Errorf("expires_at %.40q is decades ago; leave it out for a key that never expires", s)
		}
		return at.UnixMilli(), nil
	}
	milli, err := strconv.ParseInt(string(raw), 10, 64)
	if err != nil || milli < earliestMilli {
		return 0, fmt.Errorf(`expires_at %.40s is neither Unix milliseconds nor a time such as "2030-01-31T12:00:00Z"; leave it out for a key that never expires`, raw)
	}
	return milli, nil
}

// parseTime reads RFC 3339, and the shorter zones that strftime and databases write.
func parseTime(s string) (at time.Time, err error) {
	for _, zone := range []string{"Z07:00", "Z0700", "Z07"} {
		if at, err = time.Parse("2006-01-02T15:04:05"+zone, strings.Replace(s, " ", "T", 1)); err == nil {
			break
		}
	}
	return at, err
}
