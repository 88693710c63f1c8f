package kv

import (
	"bytes"
	"context"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestClientsThatGrowTogetherAllFinish(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		budget := NewBudget()
		var clients sync.WaitGroup
		for range 64 {
			clients.Go(func() {
				a := budget.Open(func() { t.Error("evicted a client that kept nobody waiting") })
				defer a.Close()
				for range 16 {
					if err := a.Grow(t.Context(), 1<<20); err != nil {
						t.Error(err)
					}
					budget.mu.Lock()
					if budget.drawn > heldBytes+MaxValue {
						t.Errorf("%d MiB drawn", budget.drawn>>20)
					}
					budget.mu.Unlock()
					time.Sleep(100 * time.Millisecond)
				}
			})
		}
		clients.Wait()
		if budget.drawn != 0 || len(budget.holders) != 0 || budget.overdrawn != nil {
			t.Errorf("at the end: %d drawn by %d holders", budget.drawn, len(budget.holders))
		}
	})
}

// hog opens an account that holds the whole budget and its overdraft.
func hog(t *testing.T, budget *Budget, evict func()) *Account {
	a := budget.Open(evict)
	if err := a.Grow(t.Context(), 2*heldBytes); err != nil {
		t.Fatal(err)
	}
	return a
}

func TestStalledClientIsEvictedOnlyWhenOthersWait(t *testing.T) {
	for name, stall := range map[string]func(*Account, *io.PipeReader, *io.PipeWriter) error{
		"half-sent request": func(a *Account, r *io.PipeReader, _ *io.PipeWriter) error {
			_, err := a.Read(context.Background(), r, MaxValue)
			return err
		},
		"trickled request": func(a *Account, r *io.PipeReader, w *io.PipeWriter) error {
			go func() {
				for _, err := w.Write([]byte{0}); err == nil; _, err = w.Write([]byte{0}) {
					time.Sleep(patience / 2)
				}
			}()
			_, err := a.Read(context.Background(), r, MaxValue)
			return err
		},
		"slow reader": func(a *Account, _ *io.PipeReader, w *io.PipeWriter) error { return a.Write(w, []byte("reply")) },
	} {
		synctest.Test(t, func(t *testing.T) {
			budget := NewBudget()
			r, w := io.Pipe()
			var evicted atomic.Bool
			a := hog(t, budget, func() { r.Close() })
			go func() {
				evicted.Store(stall(a, r, w) != nil)
				a.Close()
			}()
			time.Sleep(time.Minute)
			other := budget.Open(nil)
			if !other.TryGrow(FreeBytes) || other.TryGrow(1) || evicted.Load() {
				t.Errorf("%s: small requests must pass, larger ones wait, and nobody be evicted yet", name)
			}
			began := time.Now()
			if err := other.Grow(t.Context(), MaxValue); err != nil || !evicted.Load() || time.Since(began) < patience {
				t.Errorf("%s: %v; evicted: %v, after %v", name, err, evicted.Load(), time.Since(began))
			}
			time.Sleep(patience) // for the trickler to notice
		})
	}
}

type steady struct{}

func (steady) Write(p []byte) (int, error) {
	time.Sleep(patience / 2)
	return len(p), nil
}

func TestSteadyClientIsNotEvicted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		budget := NewBudget()
		a := hog(t, budget, func() { t.Error("evicted") })
		go func() {
			defer a.Close()
			if err := a.Write(steady{}, make([]byte, 20*chunk)); err != nil {
				t.Error(err)
			}
		}()
		impatient, cancel := context.WithTimeout(t.Context(), 2*patience)
		defer cancel()
		if err := budget.Open(nil).Grow(impatient, MaxValue); err == nil {
			t.Error("grew past the budget")
		}
		if err := budget.Open(nil).Grow(t.Context(), MaxValue); err != nil {
			t.Error(err)
		}
	})
}

func TestReadAllocatesForWhatArrives(t *testing.T) {
	a := NewBudget().Open(nil)
	for _, sent := range []int{0, 10, 100_000, MaxValue} {
		text := strings.Repeat("x", sent)
		got, err := a.Read(t.Context(), strings.NewReader(text), MaxValue)
		if err != nil || !bytes.Equal(got, []byte(text)) || cap(got) > max(16<<10, 5*sent) || a.held != cap(got) {
			t.Errorf("%d bytes sent: read %d into %d, holding %d, %v", sent, len(got), cap(got), a.held, err)
		}
		a.Close()
	}
}

func TestStoreIsHandedOneLargestValueAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := NewBudget().Open(nil)
		admit := func(n int) bool {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			return a.Admit(ctx, n) == nil
		}
		const largest = MaxKey + MaxValue
		for i, want := range []bool{true, false} {
			if admit(largest) != want {
				t.Errorf("value %d admitted: %v", i, !want)
			}
		}
		if !admit(100 << 10) {
			t.Error("a small request waited for large ones")
		}
		a.Finish(largest)
		if !admit(MaxRequest) {
			t.Error("the largest request can never run")
		}
	})
}
