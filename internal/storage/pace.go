package storage

import (
	"sync/atomic"
	"time"
)

// The slowest disk that counts as working, and the most that it is excused.
const (
	slowestBytesPerSecond = 8 << 20
	maxExcuse             = 10 * time.Second
)

// pace is running totals of the bytes that a sync has to wait for, and of those
// that one has waited for.
type pace struct{ given, synced atomic.Int64 }

// TimeToSync returns how long a slow but working disk may take over what it has
// been given since the last sync.
func (db *DB) TimeToSync() time.Duration {
	const perMillisecond = slowestBytesPerSecond / 1000
	return min(time.Duration((db.pace.given.Load()-db.pace.synced.Load())/perMillisecond)*time.Millisecond, maxExcuse)
}
