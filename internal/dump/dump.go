// Package dump is the format of export and import: JSON Lines, one key a line.
package dump

import (
	"bytes"
	"encoding/json"
	"io"
	"time"
	"unicode"
	"unicode/utf8"
)

// Record is one key with its value.
type Record struct {
	Key, Value []byte
	ExpiresAt  int64 // Unix milliseconds; 0 is never
}

// Key is a key in JSON: as text if it is text, else in base64.
type Key struct {
	Text   *string `json:"key,omitempty"`
	Base64 []byte  `json:"key_base64,omitempty"`
}

// NewKey returns the JSON form of key.
func NewKey(key []byte) Key {
	text, binary := spell(key)
	return Key{text, binary}
}

// Bytes returns the key itself.
func (k Key) Bytes() []byte {
	if k.Text != nil {
		return []byte(*k.Text)
	}
	return k.Base64
}

// spell returns b as text if that is exact, harmless on a terminal and at most
// twice as long in JSON. Otherwise it returns b to be written in base64.
func spell(b []byte) (text *string, binary []byte) {
	control := func(r rune) bool { return unicode.IsControl(r) && r != '\n' && r != '\r' && r != '\t' }
	if !utf8.Valid(b) || bytes.ContainsFunc(b, control) {
		return nil, b
	}
	return new(string(b)), nil
}

// Write writes r as one line.
func Write(w io.Writer, r Record) error {
	line := struct {
		Key
		Value       *string `json:"value,omitempty"`
		ValueBase64 []byte  `json:"value_base64,omitempty"`
		ExpiresAt   any     `json:"expires_at,omitempty"`
	}{Key: NewKey(r.Key)}
	line.Value, line.ValueBase64 = spell(r.Value)
	switch at := time.UnixMilli(r.ExpiresAt).UTC(); {
	case r.ExpiresAt == 0:
	case at.Year() <= 9999:
		line.ExpiresAt = at.Format("2006-01-02T15:04:05.000Z")
	default: // Redis allows times that RFC 3339 cannot spell
		line.ExpiresAt = r.ExpiresAt
	}
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(line)
}
