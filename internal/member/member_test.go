package member

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chordal/chordal/chord"
)

// checkLookups compares every node's lookups with the truth, at and beside each identifier.
func (w *world) checkLookups() {
	w.Helper()
	ring := w.addresses()
	for i, from := range ring {
		for k := range min(len(ring), 4) {
			rank := (i*7 + k*5) % len(ring)
			id := w.node(ring[rank]).Self().ID
			for position, first := range map[chord.ID]int{id - 1: rank, id: rank, id + 1: rank + 1} {
				want := slices.Concat(ring, ring)[first:][:min(3, len(ring))]
				got, err := w.node(from).Successors(w.Context(), position, 3)
				if err != nil || !slices.Equal(addresses(got), want) {
					w.Fatalf("successors of %v from %s: %v, %v; want %v", position, from, got, err, want)
				}
			}
		}
	}
}

func TestThirtyJoinAtOnce(t *testing.T) {
	inWorld(t, func(w *world) {
		w.ring(4, 3)
		for _, a := range names(4, 33) {
			w.start(Config{Address: a, Join: []string{"n02:1"}})
		}
		w.awaitIdeal(10 * time.Second)
		ring, busiest := w.addresses(), 0.0
		for i, a := range ring {
			held := w.node(ring[(i+3)%len(ring)]).Self().ID - w.node(a).Self().ID
			busiest = max(busiest, float64(held)/math.MaxUint64*float64(len(ring))/3)
		}
		if busiest > 1.5 {
			w.Errorf("the busiest holds %.2f times the mean", busiest)
		}

		time.Sleep(15 * time.Second) // for the fingers
		w.checkLookups()
		hops := 0
		for _, a := range ring {
			answer, err := w.node("n00:1").Lookup(w.Context(), w.node(a).Self().ID-1)
			if err != nil || answer.Path[0].Address != "n00:1" || answer.Predecessor != w.node(a).View().Predecessor {
				w.Fatalf("%+v, %v", answer, err)
			}
			hops += answer.Hops
		}
		if mean := float64(hops) / float64(len(ring)); mean > 3.2 {
			w.Errorf("mean path %.2f; successor lists alone would give about 6", mean)
		}
		if s := w.survey("n20:1"); len(s.Members) != 34 || !s.Ideal || !s.Valid || !s.Covered || s.Principals != 34 || s.BaseLive != 4 {
			w.Errorf("%+v", s)
		}
	})
}

func TestTheMemberToJoinThroughIsMinutesLate(t *testing.T) {
	inWorld(t, func(w *world) {
		n := w.start(Config{Address: "late:1", Join: []string{"n01:1"}})
		time.Sleep(3 * time.Minute)
		if v := n.View(); v.Member || !strings.Contains(v.Waiting, "n01:1 (connection refused)") || w.lines("at=late:1") != 1 {
			w.Errorf("%+v", v)
		}
		if _, err := n.Lookup(w.Context(), 1); !errors.Is(err, ErrNotMember) {
			w.Errorf("a lookup before joining: %v", err)
		}
		for _, a := range names(0, 2) {
			w.start(Config{Address: a, Base: names(0, 2)})
		}
		w.awaitIdeal(3 * time.Second)
	})
}

func TestIdleRingIsQuiet(t *testing.T) {
	inWorld(t, func(w *world) {
		w.ring(6, 3)
		time.Sleep(10 * time.Second)
		n := w.node("n04:1")
		lines, writes, sent, changed := w.lines(), n.disk.writes.Load(), n.sent.Load(), n.Changed()
		time.Sleep(time.Minute)
		if w.lines() != lines || n.disk.writes.Load() != writes || isClosed(changed) {
			w.Errorf("at rest: %d log lines, %d writes, changed %v", w.lines()-lines, n.disk.writes.Load()-writes, isClosed(changed))
		}
		if rate := (n.sent.Load() - sent) / 60; rate > 500 {
			w.Errorf("%d bytes of requests a second at rest", rate)
		}
		w.kill(n.View().Successors[0].Address)
		w.await(3*time.Second, "Changed", func() bool { return isClosed(changed) })
	})
}

func TestAFrozenMember(t *testing.T) {
	inWorld(t, func(w *world) {
		w.ring(6, 3)
		time.Sleep(5 * time.Second)
		ring := w.addresses()
		before, frozen := w.node(ring[0]), w.node(ring[1])
		w.isolate(ring[1])

		// Its predecessor is now mostly waiting for it, and must still answer.
		for range 20 {
			time.Sleep(100 * time.Millisecond)
			start := time.Now()
			if _, err := w.node(ring[5]).Lookup(w.Context(), before.Self().ID); err != nil || time.Since(start) > 0 {
				w.Fatalf("a lookup that ends at a waiting node took %v: %v", time.Since(start), err)
			}
		}
		if answer, err := w.node(ring[4]).Lookup(w.Context(), frozen.Self().ID); err != nil || answer.Successor.Address != ring[2] {
			w.Errorf("a lookup for its arc: %+v, %v", answer, err)
		}
		w.awaitIdeal(10*time.Second, slices.Delete(slices.Clone(ring), 1, 2)...)
		start := time.Now()
		if s := w.survey(ring[0]); len(s.Members) != 5 || !s.Ideal || time.Since(start) > 300*time.Millisecond {
			w.Errorf("a survey took %v: %+v", time.Since(start), s)
		}

		time.Sleep(20 * time.Second)
		w.block(nil)
		w.awaitIdeal(10 * time.Second)
		for _, news := range []string{"went silent", "is back"} {
			if n := w.lines("at="+ring[0], news, "address="+ring[1]); n != 1 {
				w.Errorf("%q was logged %d times", news, n)
			}
		}
	})
}

func TestALookupThatRunsOutOfTimeGivesNoAnswer(t *testing.T) {
	inWorld(t, func(w *world) {
		w.ring(3, 2)
		ring := w.addresses()
		w.isolate(ring[1])
		ctx, cancel := context.WithTimeout(w.Context(), 100*time.Millisecond)
		defer cancel()
		if answer, err := w.node(ring[0]).Lookup(ctx, w.node(ring[1]).Self().ID); !errors.Is(err, context.DeadlineExceeded) {
			w.Errorf("%+v, %v", answer, err)
		}
		if w.lines("went silent") > 0 {
			w.Error("the caller's haste was blamed on a peer")
		}
	})
}

func TestSurveyJudgement(t *testing.T) {
	view := func(founder bool, ids ...chord.ID) View {
		v := View{Self: Peer{ID: ids[0], Address: "a"}, NodeID: uint64(ids[0]), Founder: founder}
		for _, id := range ids[1:] {
			v.Successors = append(v.Successors, Peer{ID: id, Address: "a"})
		}
		return v
	}
	charter := Charter{Successors: 2, Founders: make([]Founder, 3)}
	s := judge(charter, []View{view(true, 1, 3, 5), view(false, 2, 3, 5), view(true, 3, 5, 1), view(true, 5, 1, 3)})
	if s.Ideal || !s.Covered || !s.Members[1].Appendage || s.Members[0].Appendage {
		t.Errorf("a ring with an appendage: %+v", s)
	}
	s = judge(charter, []View{view(true, 1, 3, 1), view(true, 2, 4, 2), view(true, 3, 1, 3), view(false, 4, 2, 4)})
	if s.Valid || s.Covered || !slices.Equal(s.Violations, []string{"AtMostOneRing", "BaseNotSkipped"}) {
		t.Errorf("two rings: %+v", s)
	}
}

func TestASurveyConfirmsAViolation(t *testing.T) {
	// Each word is what one walk finds broken, and every walk must be used.
	for walks, want := range map[string]string{"-": "", "A -": "", "A B -": "", "AB BC": "B", "A B B": "B", "A B A C": "C"} {
		left := strings.Fields(walks)
		s := confirm(func(bool) Survey {
			broken := strings.Trim(left[0], "-")
			left = left[1:]
			return Survey{Valid: broken == "", Violations: strings.Split(broken, "")}
		})
		if got := strings.Join(s.Violations, ""); got != want || s.Valid != (want == "") || len(left) > 0 {
			t.Errorf("walks %q: violations %q, valid %v, %d walks unused; want %q", walks, got, s.Valid, len(left), want)
		}
	}
}
