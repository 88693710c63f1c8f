package httpapi

import (
	"github.com/chordal/chordal/internal/dump"
	"github.com/chordal/chordal/internal/report"
)

// Keys is a page of keys. A page may be empty though more follow.
type Keys struct {
	Keys   []dump.Key `json:"keys"`
	Cursor string     `json:"cursor"` // names the next page; empty after the last
}

// CursorHeader names the next page of an export, and is absent from the last.
const CursorHeader = "Chordal-Cursor"

// Imported is the reply to an import.
type Imported struct {
	Imported int `json:"imported"`
}

// LeaveEvent is one line of the reply to a leave. The last has Done or Error.
type LeaveEvent struct {
	report.Leave
	Done  bool   `json:"done"`
	Error *Error `json:"error,omitempty"`
}

// VersionHeader is on every reply. It tells a node from another server at a mistyped address.
const VersionHeader = "Chordal-Api"
