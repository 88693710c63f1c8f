package chord

import "fmt"

// ID is an identifier: a place on the circle of 2^64 places.
type ID uint64

// String returns the identifier as 16 hex digits.
func (id ID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// Between reports whether a clockwise walk from a meets b strictly before c.
// When a equals c the walk is the whole circle, and meets everything but a.
func Between(a, b, c ID) bool {
	if a < c {
		return a < b && b < c
	}
	return a < b || b < c
}

// Pointer is an identifier or the paper's Null. The zero value is Null.
type Pointer struct {
	ID    ID
	Valid bool
}

// To returns a pointer to id.
func To(id ID) Pointer { return Pointer{ID: id, Valid: true} }
