package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/chordal/chordal"
)

// acquire waits for the lock under key, and holds it for at most lease. The
// token that it returns is the key's version, so it exceeds every earlier holder's.
func acquire(ctx context.Context, store *chordal.Store, key string, lease time.Duration) (token uint64, err error) {
	me := rand.Text()
	for {
		token, err := store.CompareAndSwap(ctx, key, 0, []byte(me), lease)
		switch {
		case err == nil:
			return token, nil
		case errors.Is(err, chordal.ErrConflict):
			// The holder may be an earlier attempt of ours, whose outcome was unknown.
			if held, err := store.Get(ctx, key); err == nil && string(held.Value) == me {
				return held.Version, nil
			}
		case errors.Is(err, chordal.ErrClosed), !errors.Is(err, chordal.ErrUnknown) && !errors.Is(err, chordal.ErrUnavailable):
			return 0, err
		}
		select {
		case <-ctx.Done():
			return 0, ctx.Err()
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// release frees the lock. It returns chordal.ErrConflict, and frees nothing, if the lease has run out.
func release(ctx context.Context, store *chordal.Store, key string, token uint64) error {
	return store.CompareAndDelete(ctx, key, token)
}

// file stands for what the lock protects. A holder cannot know that its lease
// still runs when its write arrives, so the file must check: it refuses a token
// lower than one that it has seen.
type file struct {
	mu      sync.Mutex
	highest uint64
	content string
}

func (f *file) write(token uint64, content string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if token < f.highest {
		return fmt.Errorf("token %d is older than %d", token, f.highest)
	}
	f.highest, f.content = token, content
	return nil
}
