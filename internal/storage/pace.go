package storage

import (
	"sync"
	"time"
)

// The slowest disk that counts as working, and the most that it is excused.
const (
	slowestBytesPerSecond = 8 << 20
	maxArrears            = 10 * time.Second
)

// pace follows how far behind its batches the slowest working disk would be.
type pace struct {
	mu     sync.Mutex
	doneAt time.Time
}

func (p *pace) needs(now time.Time, bytes int64) time.Duration {
	return min(max(p.doneAt.Sub(now), 0)+time.Duration(bytes)*time.Second/slowestBytesPerSecond, maxArrears)
}

func (p *pace) add(now time.Time, bytes int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.doneAt = now.Add(p.needs(now, bytes))
}

// TimeToWrite returns how long a slow but working disk may take over so many
// bytes. Even a small batch can wait for Pebble to make tables of earlier ones.
func (db *DB) TimeToWrite(bytes int64) time.Duration {
	db.pace.mu.Lock()
	defer db.pace.mu.Unlock()
	return db.pace.needs(time.Now(), bytes)
}
