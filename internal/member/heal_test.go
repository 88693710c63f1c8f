package member

import (
	"slices"
	"testing"
	"time"
)

func TestMoreThanRNeighboursDie(t *testing.T) {
	inWorld(t, func(w *world) {
		w.ring(12, 2)
		w.kill(w.addresses()[3:8]...)
		w.awaitIdeal(5 * time.Second)
	})
}

func TestFoundersDieForAWhileAndForGood(t *testing.T) {
	inWorld(t, func(w *world) {
		w.ring(7, 2)
		base := names(0, 2)
		disks := w.kill(base...)
		w.awaitIdeal(5 * time.Second)
		if s := w.survey("n05:1"); s.BaseLive != 0 || s.BaseSize != 3 || s.Principals != 4 || !s.Covered {
			w.Errorf("without founders, 4 principals cover the ring: %+v", s)
		}
		w.start(Config{Address: "n07:1", Join: []string{"n05:1"}})
		w.start(Config{Address: base[1], Store: disks[base[1]]})
		w.awaitIdeal(5 * time.Second)
		if s := w.survey("n05:1"); s.BaseLive != 1 || len(s.RestartedFounders) != 1 || s.RestartedFounders[0].Address != base[1] {
			w.Errorf("one founder has restarted: %+v", s)
		}
	})
}

func TestShrinkToOneAndGrowBack(t *testing.T) {
	for _, r := range []int{2, 3} {
		inWorld(t, func(w *world) {
			w.ring(4, r)
			w.kill(names(0, 1)...)
			w.awaitIdeal(5 * time.Second)
			w.checkLookups()
			survivor := w.node("n03:1")
			if s := w.survey("n03:1"); s.Covered || !slices.Contains(survivor.View().Violations, "NoDuplicates") {
				w.Errorf("a ring of 2 must say that it is outside the proof: %+v", s)
			}
			if n := w.lines("at=n03:1", "monitor=NoDuplicates"); n != 1 {
				w.Errorf("the violation was logged %d times", n)
			}

			w.kill("n02:1")
			w.await(5*time.Second, "the survivor to know it", func() bool { return survivor.View().Alone })
			w.checkLookups()

			for _, a := range names(4, 7) {
				w.start(Config{Address: a, Join: []string{"n03:1"}})
			}
			w.awaitIdeal(5 * time.Second)
			if s := w.survey("n03:1"); !s.Covered || len(survivor.View().Violations) > 0 {
				w.Errorf("a ring of 5 is inside the proof again: %+v", s)
			}
		})
	}
}

func TestPartitionsMergeWithinTenSeconds(t *testing.T) {
	for name, inFirst := range map[string]func(rank int) bool{
		"two arcs":    func(rank int) bool { return rank < 5 },
		"interleaved": func(rank int) bool { return rank%2 == 0 },
		"a pair":      func(rank int) bool { return rank == 2 || rank == 7 },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.ring(13, 2)
				w.kill(names(0, 2)...) // so that founders are of no help
				w.awaitIdeal(5 * time.Second)
				var first, second []string
				for rank, a := range w.addresses() {
					if inFirst(rank) {
						first = append(first, a)
					} else {
						second = append(second, a)
					}
				}
				w.isolate(first...)
				w.awaitIdeal(time.Minute, second...)
				if len(first) > 2 {
					w.awaitIdeal(time.Minute, first...)
				}
				time.Sleep(20 * time.Second)
				w.block(nil)
				w.awaitIdeal(10 * time.Second)
			})
		})
	}
}

func TestBrokenLinks(t *testing.T) {
	for name, broken := range map[string]func(ring []string, from, to string) bool{
		"nobody can call one node": func(ring []string, _, to string) bool { return to == ring[1] },
		"one node can call nobody": func(ring []string, from, _ string) bool { return from == ring[1] },
		"two neighbours cannot talk": func(ring []string, from, to string) bool {
			return slices.Contains(ring[:2], from) && slices.Contains(ring[:2], to)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.ring(6, 2)
				ring := w.addresses()
				w.block(func(from, to string) bool { return broken(ring, from, to) })
				time.Sleep(20 * time.Second)
				if answer, err := w.node(ring[3]).Lookup(w.Context(), w.node(ring[5]).Self().ID); err != nil || answer.Successor.Address != ring[5] {
					w.Errorf("a lookup away from the fault: %+v, %v", answer, err)
				}
				w.block(nil)
				w.awaitIdeal(10 * time.Second)
			})
		})
	}
}

func TestAllButOneFrozen(t *testing.T) {
	inWorld(t, func(w *world) {
		w.ring(6, 3)
		w.block(func(string, string) bool { return true })
		w.await(10*time.Second, "a node to find itself alone", func() bool { return w.node("n04:1").View().Alone })
		time.Sleep(20 * time.Second)
		w.block(nil)
		w.awaitIdeal(10 * time.Second)
		w.await(10*time.Second, "it to find company", func() bool { return !w.node("n04:1").View().Alone })
	})
}

func TestAnotherRingTakesADeadMembersAddress(t *testing.T) {
	inWorld(t, func(w *world) {
		w.ring(5, 2)
		ours, theirs := names(0, 3), []string{"n04:1", "x1:1", "x2:1"}
		w.kill("n04:1")
		for _, a := range theirs {
			w.start(Config{Address: a, Base: theirs})
		}
		time.Sleep(30 * time.Second)
		if !w.ideal(ours...) || !w.ideal(theirs...) {
			w.Error("the rings did not stay apart")
		}
		if _, ok := w.node("n04:1").refused.Load(RefusedRing); !ok {
			w.Error("the other ring's queries were not refused and counted")
		}
	})
}

func TestRestartKeepsTheSlotAndRejoinsAtOnce(t *testing.T) {
	inWorld(t, func(w *world) {
		w.ring(6, 2)
		for _, a := range w.addresses() {
			was := w.node(a).Self()
			n := w.start(Config{Address: a, Store: w.kill(a)[a]})
			if !isClosed(n.Chartered()) || n.Self() != was || !n.View().Restarted {
				w.Fatalf("%+v came back as %+v", was, n.View())
			}
			w.await(500*time.Millisecond, "the rejoin", func() bool { return isClosed(n.Joined()) })
		}
		w.awaitIdeal(5 * time.Second)
	})
}

func TestPowerCut(t *testing.T) {
	for _, gap := range []time.Duration{0, 30 * time.Millisecond, 3 * time.Second} {
		inWorld(t, func(w *world) {
			w.ring(8, 2)
			for a, disk := range w.kill(w.addresses()...) {
				w.start(Config{Address: a, Store: disk})
				time.Sleep(gap)
			}
			w.awaitIdeal(10 * time.Second)
		})
	}
}

func TestANodeThatRestartsAloneWaits(t *testing.T) {
	inWorld(t, func(w *world) {
		w.ring(3, 2)
		base, ring := names(0, 2), w.node("n00:1").Charter().Ring
		disks := w.kill(base...)
		n := w.start(Config{Address: base[0], Base: base, Store: disks[base[0]]})
		time.Sleep(time.Minute)
		if v, s := n.View(), w.survey(base[0]); v.Waiting != "any other member, such as n01:1,n02:1" || s.Covered || s.Ideal {
			w.Errorf("a lone node says %+v, and its survey %+v", v, s)
		}
		for _, a := range base[1:] {
			w.start(Config{Address: a, Store: disks[a]})
		}
		w.awaitIdeal(5 * time.Second)
		if n.Charter().Ring != ring {
			w.Error("it founded a ring of its own")
		}
	})
}

func TestOneNodeComesBackAtANewAddress(t *testing.T) {
	inWorld(t, func(w *world) {
		w.ring(4, 3)
		was := w.node("n01:1").View()
		n := w.start(Config{Address: "moved:1", Store: w.kill("n01:1")["n01:1"]})
		w.awaitIdeal(5 * time.Second)
		if v := n.View(); v.NodeID != was.NodeID || !v.Founder || min(v.Self.ID-was.Self.ID, was.Self.ID-v.Self.ID) > 1<<60 {
			w.Errorf("%+v came back as %+v", was, v)
		}
	})
}

func TestAllComeBackAtNewAddresses(t *testing.T) {
	for name, moved := range map[string][]string{"new": names(10, 15), "shuffled": append(names(1, 5), "n00:1")} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.ring(6, 3)
				ring := w.node("n00:1").Charter().Ring
				disks := w.kill(names(0, 5)...)
				for i, a := range names(0, 5) {
					w.start(Config{Address: moved[i], Base: moved[:4], Store: disks[a]})
				}
				w.awaitIdeal(10 * time.Second)
				if s := w.survey(moved[5]); w.node(moved[0]).Charter().Ring != ring || s.BaseLive != 4 {
					w.Errorf("not the same ring: %+v", s)
				}
			})
		})
	}
}
