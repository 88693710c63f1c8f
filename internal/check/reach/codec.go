package reach

import (
	"math/bits"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/check/model"
)

// codec packs a state into a key of a few words, losing nothing. A node is a
// run of digits within one word: pending, predecessor, then its successors. A
// digit is 0 for none, or 1 more than an identifier.
type codec struct {
	digit  uint   // bits in a digit
	node   uint64 // mask of a node's bits
	words  int
	places []place    // by node
	owners []chord.ID // by bit
}

type place struct {
	word  int
	shift uint
}

// retired stands for a node that may not rejoin. No other node has a
// predecessor without a successor, and this one has no state of its own.
func (c *codec) retired() uint64 { return 1 << c.digit }

func newCodec(n, r int) *codec {
	c := &codec{digit: uint(bits.Len(uint(n)))}
	width := c.digit * uint(r+2)
	c.node = 1<<width - 1
	perWord := int(64 / width)
	for i := range n {
		c.places = append(c.places, place{i / perWord, uint(i%perWord) * width})
	}
	c.words = (n + perWord - 1) / perWord
	for bit := range 64 * c.words {
		c.owners = append(c.owners, chord.ID(bit/64*perWord+bit%64/int(width)))
	}
	return c
}

// pack returns the bits of node x.
func (c *codec) pack(s *model.State, x chord.ID) (packed uint64) {
	if s.Retired.Has(x) {
		return c.retired()
	}
	n := &s.Nodes[x]
	for i := len(n.Successors) - 1; i >= 0; i-- {
		packed = packed<<c.digit | (uint64(n.Successors[i]) + 1)
	}
	return (packed<<c.digit|digitOf(n.Predecessor))<<c.digit | digitOf(n.Pending)
}

// unpack sets node x from its bits.
func (c *codec) unpack(s *model.State, x chord.ID, packed uint64) {
	s.Retired = s.Retired.Without(x)
	if packed == c.retired() {
		s.Retired, packed = s.Retired.With(x), 0
	}
	n, mask := &s.Nodes[x], uint64(1)<<c.digit-1
	n.Pending = pointerOf(packed & mask)
	n.Predecessor = pointerOf(packed >> c.digit & mask)
	n.Successors = n.Successors[:0]
	for packed >>= 2 * c.digit; packed != 0; packed >>= c.digit {
		n.Successors = append(n.Successors, chord.ID(packed&mask-1))
	}
}

func (c *codec) get(key []uint64, x chord.ID) uint64 {
	at := c.places[x]
	return key[at.word] >> at.shift & c.node
}

func (c *codec) set(key []uint64, x chord.ID, packed uint64) {
	at := c.places[x]
	key[at.word] = key[at.word]&^(c.node<<at.shift) | packed<<at.shift
}

func (c *codec) encode(s *model.State) []uint64 {
	key := make([]uint64, c.words)
	for x := range chord.ID(len(s.Nodes)) {
		c.set(key, x, c.pack(s, x))
	}
	return key
}

func digitOf(p chord.Pointer) uint64 {
	if !p.Valid {
		return 0
	}
	return uint64(p.ID) + 1
}

func pointerOf(digit uint64) chord.Pointer {
	if digit == 0 {
		return chord.Pointer{}
	}
	return chord.To(chord.ID(digit - 1))
}
