package resp

import (
	"bytes"
	"encoding/hex"
	"errors"
	"strings"
)

var errHTTP = errors.New("it sent an HTTP request to the Redis port")

const blanks = " \t\r\n\v\f"

// readInline parses a command as people type it, with a shell's quoting.
func (r *reader) readInline() error {
	line, err := r.line("too big inline request")
	if err != nil {
		return err
	}
	if looksLikeHTTP(line) {
		return errHTTP
	}
	var word []byte
	for {
		if line = bytes.TrimLeft(line, blanks); len(line) == 0 {
			return nil
		}
		var ok bool
		if word, line, ok = cutWord(word[:0], line); !ok {
			return protocolError("unbalanced quotes in request")
		}
		if r.stranger && len(r.args) == strangerArgs {
			return protocolError("unauthenticated multibulk length")
		}
		if err := r.add(r.keep(word)); err != nil {
			return err
		}
	}
}

// looksLikeHTTP spots a request line or a Host header. Any web page can make a
// browser send those here, followed by a body full of commands.
func looksLikeHTTP(line []byte) bool {
	first, rest, _ := bytes.Cut(line, []byte(" "))
	switch string(first) {
	case "GET", "HEAD", "PUT", "DELETE", "OPTIONS", "PATCH", "CONNECT", "TRACE", "PRI":
		return bytes.Contains(rest, []byte(" HTTP/"))
	}
	return is(first, "post") || len(first) >= 5 && is(first[:5], "host:")
}

// cutWord appends the line's first word to word, unquoted.
func cutWord(word, line []byte) (_, rest []byte, ok bool) {
	end := bytes.IndexAny(line, " \t\r\"'")
	if end < 0 {
		return append(word, line...), nil, true
	}
	word, quote := append(word, line[:end]...), line[end]
	if quote != '"' && quote != '\'' {
		return word, line[end:], true
	}
	for rest = line[end+1:]; len(rest) > 0; {
		b, width := rest[0], 1
		switch {
		case b == quote:
			return word, rest[1:], len(rest) == 1 || strings.IndexByte(blanks, rest[1]) >= 0
		case b != '\\' || len(rest) == 1:
		case quote == '"':
			b, width = unescape(rest)
		case rest[1] == '\'':
			b, width = '\'', 2
		}
		word, rest = append(word, b), rest[width:]
	}
	return nil, nil, false
}

// unescape reads the backslash sequence at the start of text.
func unescape(text []byte) (b byte, width int) {
	if len(text) >= 4 && text[1] == 'x' {
		if decoded, err := hex.AppendDecode(nil, text[2:4]); err == nil {
			return decoded[0], 4
		}
	}
	if i := strings.IndexByte("nrtba", text[1]); i >= 0 {
		return "\n\r\t\b\a"[i], 2
	}
	return text[1], 2
}
