package reach

import (
	"math/bits"
	"slices"
	"unsafe"
)

// index numbers the states in the order in which they were found.
type index = uint32

// maxStates keeps a table that is addressed by 32-bit hashes from filling up.
const maxStates = 3 << 30

// visited is the exact set of the states found so far. Hashes only say where to
// look: two states are the same only if their whole keys are.
//
// Any number of goroutines may call find while none calls add.
type visited struct {
	keys    vector[uint64]
	parents vector[index]
	// A slot is 0, or holds a key's hash above 1 + its index. A key's home is the
	// top bits of its hash, so that growing the table reads no key.
	slots []uint64
	shift int
}

func newVisited(words int) *visited {
	const slotBits = 10
	return &visited{
		keys: vector[uint64]{width: words}, parents: vector[index]{width: 1},
		slots: make([]uint64, 1<<slotBits), shift: 32 - slotBits,
	}
}

func (v *visited) len() int { return v.parents.len }

func hash(key []uint64) uint32 {
	var h uint64
	for _, word := range key {
		hi, lo := bits.Mul64(h^word^0x2545f4914f6cdd1d, 0x9e3779b97f4a7c15)
		h = hi ^ lo
	}
	return uint32(h * 0x9e3779b97f4a7c15 >> 32)
}

// find returns the key's index, or else the empty slot where it belongs.
func (v *visited) find(key []uint64, h uint32) (at index, found bool) {
	for at = h >> v.shift; v.slots[at] != 0; at = (at + 1) & index(len(v.slots)-1) {
		if slot := v.slots[at]; uint32(slot>>32) == h && slices.Equal(key, v.keys.row(int(index(slot)-1))) {
			return index(slot) - 1, true
		}
	}
	return at, false
}

func (v *visited) home(h uint32) uint64 { return v.slots[h>>v.shift] }

const warmLength = 128

// warm reads the slots and keys that find will want for these moves. Nearly all
// miss the cache. In find each wait would follow the last; in loops this plain,
// the processor overlaps them.
func (v *visited) warm(moves []move) (sum uint64) {
	for i := range moves {
		sum += v.home(moves[i].hash)
	}
	var likely [warmLength]index
	for i := range moves {
		h := moves[i].hash
		at := h >> v.shift
		for v.slots[at] != 0 && uint32(v.slots[at]>>32) != h {
			at = (at + 1) & index(len(v.slots)-1)
		}
		likely[i] = max(index(v.slots[at]), 1) - 1
	}
	for _, at := range likely[:len(moves)] {
		sum += v.keys.row(int(at))[0]
	}
	return sum
}

// add returns the key's index, numbering it if it is new. The table must have
// been given room for it.
func (v *visited) add(key []uint64, h uint32, parent index) index {
	at, found := v.find(key, h)
	if found {
		return at
	}
	copy(v.keys.extend(), key)
	v.parents.extend()[0] = parent
	v.slots[at] = uint64(h)<<32 | uint64(v.len())
	return index(v.len() - 1)
}

// slotsFor returns the size of a table with room for more keys.
func (v *visited) slotsFor(more int) int {
	size := len(v.slots)
	for v.len()+more > size/4*3 {
		size *= 2
	}
	return size
}

func (v *visited) grow(size int) {
	old := v.slots
	v.slots, v.shift = make([]uint64, size), 32-bits.TrailingZeros(uint(size))
	for _, slot := range old {
		if slot != 0 {
			at := int(slot >> 32 >> v.shift)
			for v.slots[at] != 0 {
				at = (at + 1) & (size - 1)
			}
			v.slots[at] = slot
		}
	}
}

func (v *visited) bytes() int64 { return v.keys.bytes() + v.parents.bytes() + 8*int64(len(v.slots)) }

// vector is a list of rows that grows by pages. Unlike a slice it never holds
// two copies of itself, and it wastes at most a page.
type vector[T any] struct {
	width int
	len   int
	pages [][]T
	spare []T // the rest of the last page
}

const pageRows = 1 << 14

// extend adds a row, and returns it.
func (v *vector[T]) extend() []T {
	if len(v.spare) == 0 {
		v.spare = make([]T, pageRows*v.width)
		v.pages = append(v.pages, v.spare)
	}
	row := v.spare[:v.width]
	v.spare = v.spare[v.width:]
	v.len++
	return row
}

func (v *vector[T]) row(i int) []T {
	return v.pages[uint(i)/pageRows][int(uint(i)%pageRows)*v.width:][:v.width]
}

// at returns the only element of a row.
func (v *vector[T]) at(i int) *T { return &v.pages[uint(i)/pageRows][uint(i)%pageRows] }

func (v *vector[T]) bytes() int64 {
	var element T
	return int64(len(v.pages)) * pageRows * int64(v.width) * int64(unsafe.Sizeof(element))
}
