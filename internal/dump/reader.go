package dump

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/text"
)

// maxLine fits the largest record with every byte spelled as \u0000.
const maxLine = 6*(kv.MaxKey+kv.MaxValue) + 1024

// LineError says which line cannot be read, and why.
type LineError struct {
	Line  int
	Cause error
}

func (e *LineError) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Cause) }

func (e *LineError) Unwrap() error { return e.Cause }

// Read calls each with every record of r, in order, until either fails. It
// takes any Unicode encoding and line ending, and skips blank lines.
func Read(r io.Reader, each func(Record) error) error {
	r, err := text.Decode(r)
	if err != nil {
		return err
	}
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxLine)
	lines.Split(splitLines())
	number := 0
	// After a failed read the scanner offers the half line that it has.
	for lines.Scan() && lines.Err() == nil {
		number++
		// Files that were concatenated have byte-order marks in the middle, and
		// DOS's copy ends them with Ctrl-Z.
		line := bytes.Trim(lines.Bytes(), " \t\x1a"+text.BOM)
		if len(line) == 0 {
			continue
		}
		record, err := parse(line)
		if err != nil {
			return &LineError{number, err}
		}
		if err := each(record); err != nil {
			return err
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return &LineError{number + 1, fmt.Errorf("longer than any record can be, %d MiB", maxLine>>20)}
	}
	return lines.Err()
}

// splitLines ends lines at LF, CRLF or CR. It remembers how far it has looked,
// since a long line arrives in many small reads.
func splitLines() bufio.SplitFunc {
	seen := 0
	return func(data []byte, atEOF bool) (advance int, line []byte, err error) {
		end := bytes.IndexAny(data[seen:], "\r\n")
		if end < 0 {
			if atEOF && len(data) > 0 {
				seen = 0
				return len(data), data, nil
			}
			seen = len(data)
			return 0, nil, nil
		}
		end += seen
		if data[end] == '\r' && end+1 == len(data) && !atEOF {
			seen = end
			return 0, nil, nil
		}
		seen = 0
		if bytes.HasPrefix(data[end:], []byte("\r\n")) {
			return end + 2, data[:end], nil
		}
		return end + 1, data[:end], nil
	}
}
