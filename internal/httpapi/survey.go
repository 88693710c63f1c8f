package httpapi

import (
	"context"
	"sync"
	"time"

	"github.com/chordal/chordal/internal/report"
)

const (
	surveyShelfLife = time.Second
	surveyTimeout   = 20 * time.Second
)

// surveys runs one survey at a time, however many callers ask.
type surveys struct {
	run func(context.Context) (report.Ring, error)
	ctx context.Context // the server's: one caller's leaving must not fail the others
	wg  sync.WaitGroup

	mu     sync.Mutex
	latest *survey
}

type survey struct {
	done  chan struct{} // closed once the rest is set
	ring  report.Ring
	err   error
	ended time.Time
}

// get returns a survey that is under way or has just ended. If fresh is set, it
// returns one that began after the call. Callers must not change it.
func (s *surveys) get(ctx context.Context, fresh bool) (report.Ring, error) {
	var early *survey
	if fresh {
		s.mu.Lock()
		early = s.latest
		s.mu.Unlock()
	}
	for {
		current := s.join(early)
		select {
		case <-ctx.Done():
			return report.Ring{}, ctx.Err()
		case <-current.done:
		}
		if current != early {
			return current.ring, current.err
		}
	}
}

// join returns the survey to wait for, after starting one if the latest has
// ended and is too old, or is the unwanted one.
func (s *surveys) join(unwanted *survey) *survey {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.latest != nil {
		select {
		case <-s.latest.done:
			if s.latest != unwanted && time.Since(s.latest.ended) < surveyShelfLife {
				return s.latest
			}
		default:
			return s.latest
		}
	}
	next := &survey{done: make(chan struct{})}
	s.latest = next
	s.wg.Go(func() {
		ctx, cancel := context.WithTimeout(s.ctx, surveyTimeout)
		defer cancel()
		next.ring, next.err = s.run(ctx)
		next.ended = time.Now()
		close(next.done)
	})
	return next
}
