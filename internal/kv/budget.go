package kv

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// FreeBytes is what an Account may hold without drawing on its Budget, so
	// that small requests never wait for large ones.
	FreeBytes = 64 << 10

	// MinPaced is the least size for which Admit may wait.
	MinPaced = 4 << 10

	heldBytes = 128 << 20 // of requests and replies, for all clients

	// The store copies what it is handed many times, so it is handed little at
	// once. Requests queue by size, and the smallest not at all.
	smallRequest = 256 << 10
	smallInStore = 8 << 20
	largeInStore = MaxValue + MaxValue/2

	// While others wait for memory, a client that holds some must move a chunk
	// of it within the patience, or lose its connection. That is counted in
	// sweeps, not by the clock: when this node stalls, its clients are not to blame.
	chunk    = 128 << 10
	patience = 3 * time.Second
	sweeps   = 12
)

// Budget bounds the memory that a node spends on its clients, whatever their protocol.
type Budget struct {
	small, large *semaphore.Weighted

	mu      sync.Mutex
	limit   int
	drawn   int
	holders map[*Account]struct{}
	waiters []*waiter // oldest first
	swept   time.Time
	// Accounts grow as bytes arrive, so all could hold some and wait for more.
	// To prevent that, one may overdraw until it is back to what it had.
	overdrawn *Account
	baseline  int
}

type waiter struct {
	account *Account
	n       int
	granted chan struct{}
}

// NewBudget returns a node's budget.
func NewBudget() *Budget {
	return &Budget{
		small:   semaphore.NewWeighted(smallInStore),
		large:   semaphore.NewWeighted(largeInStore),
		limit:   heldBytes,
		holders: map[*Account]struct{}{},
	}
}

// Account is one client's share of a Budget. A nil Account has no bounds.
type Account struct {
	budget *Budget
	evict  func()
	held   int // under budget.mu

	reading, writing stall
}

// Open returns an empty account. If its client stalls while others wait for its
// memory, evict is called, perhaps again and again: it must make the client's
// reads and writes fail, and must neither block nor use the budget.
func (b *Budget) Open(evict func()) *Account { return &Account{budget: b, evict: evict} }

// Close returns all that the account holds.
func (a *Account) Close() { a.Shrink(int(^uint(0) >> 1)) }

// Grow waits until the account may hold n more bytes. It fails only with ctx.
func (a *Account) Grow(ctx context.Context, n int) error {
	if a.TryGrow(n) {
		return nil
	}
	b, w := a.budget, &waiter{a, n, make(chan struct{})}
	b.mu.Lock()
	b.waiters = append(b.waiters, w)
	b.grant()
	b.mu.Unlock()
	tick := time.NewTicker(patience / sweeps / 2)
	defer tick.Stop()
	for {
		select {
		case <-w.granted:
			return nil
		case <-tick.C:
			b.evictStalled()
		case <-ctx.Done():
			b.mu.Lock()
			defer b.mu.Unlock()
			if i := slices.Index(b.waiters, w); i >= 0 {
				b.waiters = slices.Delete(b.waiters, i, i+1)
				return ctx.Err()
			}
			return nil
		}
	}
}

// TryGrow is Grow if that would not wait, and otherwise returns false.
func (a *Account) TryGrow(n int) bool {
	if a == nil || n == 0 {
		return true
	}
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	return a.budget.tryGrow(a, n)
}

// Shrink returns n bytes.
func (a *Account) Shrink(n int) {
	if a == nil || n == 0 {
		return
	}
	b := a.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	if a.held <= FreeBytes {
		a.held = max(0, a.held-n)
		return
	}
	b.set(a, max(0, a.held-n))
	if b.drawn <= b.limit || b.overdrawn == a && a.held <= max(b.baseline, FreeBytes) {
		b.overdrawn = nil
	}
	b.grant()
}

func draw(held int) int { return max(0, held-FreeBytes) }

func (b *Budget) set(a *Account, held int) {
	b.drawn += draw(held) - draw(a.held)
	if held > FreeBytes {
		b.holders[a] = struct{}{}
	} else if a.held > FreeBytes {
		delete(b.holders, a)
	}
	a.held = held
}

func (b *Budget) tryGrow(a *Account, n int) bool {
	more := draw(a.held+n) - draw(a.held)
	if more > 0 && b.drawn+more > b.limit && b.overdrawn != a {
		return false
	}
	b.set(a, a.held+n)
	return true
}

// grant serves the waiters that fit. The oldest gets the overdraft, so none starves.
func (b *Budget) grant() {
	b.waiters = slices.DeleteFunc(b.waiters, func(w *waiter) bool {
		if !b.tryGrow(w.account, w.n) {
			if b.overdrawn != nil {
				return false
			}
			b.overdrawn, b.baseline = w.account, w.account.held
			b.tryGrow(w.account, w.n)
		}
		close(w.granted)
		return true
	})
}

func (b *Budget) evictStalled() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if time.Since(b.swept) < patience/sweeps {
		return
	}
	b.swept = time.Now()
	for a := range b.holders {
		if max(a.reading.sweep(), a.writing.sweep()) > sweeps {
			a.evict()
		}
	}
}

// stall is 0, or while we wait for a client, one more than the sweeps that have seen it.
type stall struct{ atomic.Int32 }

func (s *stall) mark(waiting bool) {
	if waiting {
		s.Store(1)
	} else {
		s.Store(0)
	}
}

// sweep returns how many sweeps have seen the present wait, this one included.
func (s *stall) sweep() int32 {
	if n := s.Load(); n > 0 && s.CompareAndSwap(n, n+1) {
		return n
	}
	return 0
}

// Admit waits until the store can take a request that carries or may return n
// bytes. The caller calls Finish with the same n once the store has answered.
func (a *Account) Admit(ctx context.Context, n int) error {
	if gate, weight := a.gate(n); gate != nil {
		return gate.Acquire(ctx, weight)
	}
	return nil
}

// Finish undoes Admit. It does not block.
func (a *Account) Finish(n int) {
	if gate, weight := a.gate(n); gate != nil {
		gate.Release(weight)
	}
}

func (a *Account) gate(n int) (*semaphore.Weighted, int64) {
	switch {
	case a == nil || n < MinPaced:
		return nil, 0
	case n <= smallRequest:
		return a.budget.small, int64(n)
	default:
		return a.budget.large, int64(min(n, largeInStore))
	}
}

// Reading marks the start of a wait for the client's bytes, and with false its end.
func (a *Account) Reading(waiting bool) {
	if a != nil {
		a.reading.mark(waiting)
	}
}

// Read reads from the client until the end of r, or until it has n bytes. It
// allocates only in proportion to what has arrived. The account then holds the
// result's capacity, even after an error.
func (a *Account) Read(ctx context.Context, r io.Reader, n int) ([]byte, error) {
	var b []byte
	for len(b) < n {
		if len(b) == cap(b) {
			size := min(n, max(4*len(b), 16<<10))
			if size > n-n/8 { // spare a last copy for a few bytes
				size = n
			}
			if err := a.Grow(ctx, size-cap(b)); err != nil {
				return b, err
			}
			b = append(make([]byte, 0, size), b...)
		}
		a.Reading(true)
		var err error
		for end := min(cap(b), len(b)+chunk); len(b) < end && err == nil; {
			var got int
			got, err = r.Read(b[len(b):end])
			b = b[:len(b)+got]
		}
		a.Reading(false)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return b, err
		}
	}
	return b, nil
}

// Write writes p to the client, who must keep reading if others wait for memory.
func (a *Account) Write(w io.Writer, p []byte) error {
	if a == nil {
		_, err := w.Write(p)
		return err
	}
	defer a.writing.mark(false)
	for part := range slices.Chunk(p, chunk) {
		a.writing.mark(true)
		if _, err := w.Write(part); err != nil {
			return err
		}
	}
	return nil
}
