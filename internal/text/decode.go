// Package text reads files as people save them, and prints bytes safely.
package text

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/transform"
)

// BOM is the byte-order mark in UTF-8.
const BOM = "\ufeff"

// Decode returns r as UTF-8. It recognizes UTF-16 and UTF-32 by a byte-order
// mark, which it passes on as BOM, or by the zero bytes of a first character in
// ASCII. Damaged text comes out as invalid UTF-8, so that callers can refuse it:
// the usual decoders would replace it silently.
func Decode(r io.Reader) (io.Reader, error) {
	head := make([]byte, 4)
	n, err := io.ReadFull(r, head)
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, err
	}
	head = head[:n]
	r = io.MultiReader(bytes.NewReader(head), r)
	for _, width := range []int{4, 2} {
		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			d := wideDecoder{width: width, order: order}
			if n < width {
				continue
			}
			if first := d.unit(head); first == 0xfeff || 0 < first && first < utf8.RuneSelf {
				return transform.NewReader(r, d), nil
			}
		}
	}
	return r, nil
}

// wideDecoder turns UTF-16 or UTF-32 into UTF-8.
type wideDecoder struct {
	transform.NopResetter
	width int
	order binary.ByteOrder
}

func (d wideDecoder) unit(b []byte) rune {
	if d.width == 2 {
		return rune(d.order.Uint16(b))
	}
	return rune(d.order.Uint32(b))
}

func (d wideDecoder) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for read < len(src) {
		rest := src[read:]
		if len(rest) < 4 && !atEOF {
			return written, read, transform.ErrShortSrc
		}
		if len(dst)-written < utf8.UTFMax {
			return written, read, transform.ErrShortDst
		}
		r, size := d.next(rest)
		read += size
		if utf8.ValidRune(r) {
			written += utf8.EncodeRune(dst[written:], r)
		} else {
			dst[written] = 0xff
			written++
		}
	}
	return written, read, nil
}

// next returns the first character, which may be invalid, and its size.
func (d wideDecoder) next(b []byte) (r rune, size int) {
	if len(b) < d.width {
		return -1, len(b)
	}
	r = d.unit(b)
	if d.width == 2 && len(b) >= 4 {
		if pair := utf16.DecodeRune(r, d.unit(b[2:])); pair != utf8.RuneError {
			return pair, 4
		}
	}
	return r, d.width
}
