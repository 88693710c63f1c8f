package httpapi

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/chordal/chordal/internal/report"
)

// numbered returns surveys that take 100 ms and report their number as Principals.
func numbered(t *testing.T) *surveys {
	count := 0
	return &surveys{ctx: t.Context(), run: func(ctx context.Context) (report.Ring, error) {
		count++
		time.Sleep(100 * time.Millisecond)
		return report.Ring{Principals: count}, ctx.Err()
	}}
}

func expectSurvey(t *testing.T, s *surveys, fresh bool, want int) {
	t.Helper()
	if got, err := s.get(t.Context(), fresh); err != nil || got.Principals != want {
		t.Errorf("got survey %d, %v; want %d", got.Principals, err, want)
	}
}

func TestPagesShareASurvey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := numbered(t)
		impatient, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if _, err := s.get(impatient, false); err == nil {
			t.Error("a caller outstayed its context")
		}
		var pages sync.WaitGroup
		for i := range 100 {
			pages.Go(func() {
				time.Sleep(time.Duration(i) * 10 * time.Millisecond)
				expectSurvey(t, s, false, 1)
			})
		}
		pages.Wait()
		time.Sleep(surveyShelfLife)
		expectSurvey(t, s, false, 2)
	})
}

func TestAFreshSurveyBeginsAfterTheCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := numbered(t)
		var callers sync.WaitGroup
		callers.Go(func() { expectSurvey(t, s, false, 1) })
		synctest.Wait()
		for range 10 {
			callers.Go(func() { expectSurvey(t, s, true, 2) })
		}
		callers.Wait()
		expectSurvey(t, s, true, 3)
	})
}
