package chordal

import (
	"errors"
	"fmt"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/node"
)

// Errors for [errors.Is]. After any but ErrUnknown, the call has changed nothing
// and never will. One caused by a context matches the context's error too.
var (
	// ErrNotFound means that the key does not exist.
	ErrNotFound = errors.New("no such key")
	// ErrConflict means that the key does not have the expected version.
	ErrConflict = errors.New("the key has another version")
	// ErrUnavailable means that the call did not happen, as when the key's shard has no majority.
	ErrUnavailable = kv.ErrUnavailable
	// ErrUnknown means that a write may have happened, or may yet happen, once.
	ErrUnknown = kv.ErrUnknown
	// ErrTooLarge means a key over 16 KiB, a value over 16 MiB, or a glob over 1 KiB.
	ErrTooLarge = errors.New("too large")
	// ErrInvalid means a negative TTL, or an increment of what is not an integer or past its range.
	ErrInvalid = errors.New("invalid operation")
	// ErrClosed means that the node has stopped. It matches ErrUnavailable too.
	ErrClosed = fmt.Errorf("%w: the node has stopped", ErrUnavailable)

	// ErrConfig means that Open cannot work with its Config.
	ErrConfig = node.ErrConfig
	// ErrLocked means that another node is using the directory.
	ErrLocked = node.ErrLocked
	// ErrRefused means that the ring cannot spare the node that wants to leave.
	ErrRefused = node.ErrRefused
)

// public turns the store's statuses into this package's errors.
func public(err error) error {
	switch status, _ := errors.AsType[kv.Status](err); status {
	case kv.OK:
		return err
	case kv.Unmet:
		return ErrConflict
	case kv.KeyTooLarge, kv.ValueTooLarge, kv.RequestTooLarge, kv.ResultTooLarge, kv.PatternTooLarge:
		return fmt.Errorf("%w: %w", ErrTooLarge, err)
	default:
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
}
