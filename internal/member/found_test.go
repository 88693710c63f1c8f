package member

import (
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

func TestWrongConfigurations(t *testing.T) {
	for want, config := range map[string]Config{
		"needs 3 founders, not 1":       {Base: names(0, 0)},
		"`chordal dev`":                 {Base: names(0, 1)},
		"or give --successors 2":        {Base: names(0, 2), Successors: 3},
		"n00:1, is not in --base":       {Base: names(1, 3)},
		"names n01:1 twice":             {Base: append(names(0, 2), "n01:1")},
		"belongs to no ring yet":        {},
		"not both":                      {Base: names(0, 2), Join: names(1, 1)},
		"names only this node":          {Join: names(0, 0)},
		"must be from 2 to 32":          {Base: names(0, 2), Successors: 1},
		"means every interface":         {Join: []string{"0.0.0.0:1"}},
		"no port":                       {Join: []string{"a:0"}},
		`should be spelled "a:1"`:       {Join: []string{"A:1"}},
		"the label has 1025 bytes":      {Join: names(1, 1), Label: strings.Repeat("x", MaxLabel+1)},
		"intervals cannot be negative":  {Join: names(1, 1), Timeout: -1},
		"start the others with --join":  {Base: names(0, MaxFounders)},
		"the parameters have 4097 byte": {Base: names(0, 2), Params: make([]byte, MaxParams+1)},
	} {
		inWorld(t, func(w *world) {
			config.Address = "n00:1"
			if _, err := w.tryStart(config); !errors.Is(err, ErrConfig) || !strings.Contains(err.Error(), want) {
				w.Errorf("got %v, want %q", err, want)
			}
		})
	}
}

func TestFoundingWaitsForEveryFounder(t *testing.T) {
	inWorld(t, func(w *world) {
		base := names(0, 7)
		for _, a := range base[:7] {
			w.start(Config{Address: a, Base: base, Params: []byte(a)})
		}
		time.Sleep(10 * time.Second)
		if n := w.node("n00:1"); isClosed(n.Chartered()) || n.View().Waiting != "founders: n07:1 (connection refused)" {
			w.Fatalf("%+v", n.View())
		}
		w.start(Config{Address: base[7], Base: base})
		w.awaitIdeal(time.Second)
		if c := w.node("n03:1").Charter(); c.Successors != 5 || string(c.Params) != "n00:1" || len(c.Founders) != 8 {
			w.Errorf("%+v", c)
		}
		if w.lines("level=WARN") > 0 {
			w.Error("a founding that went well logged a warning")
		}
	})
}

func TestFoundersThatDisagree(t *testing.T) {
	inWorld(t, func(w *world) {
		base := names(0, 2)
		w.start(Config{Address: base[0], Base: base})
		w.start(Config{Address: base[1], Base: base})
		w.start(Config{Address: base[2], Base: names(0, 3)})
		time.Sleep(30 * time.Second)
		for _, a := range base[:2] {
			if isClosed(w.node(a).Chartered()) || w.lines("at="+a, "level=ERROR", "n02:1 was started with --base n00:1,n01:1,n02:1,n03:1 and") != 1 {
				w.Errorf("%s did not wait and say why, once", a)
			}
		}

		w.kill(base[2])
		refusal := errors.New("wrong number of shards")
		n := w.start(Config{Address: base[2], Base: base, NodeID: 7, Params: []byte("mine"), CheckParams: func(params []byte, _ int) error {
			if string(params) != "mine" {
				return refusal
			}
			return nil
		}})
		if <-n.done; !errors.Is(n.err, refusal) || n.disk.writes.Load() != 0 {
			w.Errorf("a founder with other parameters: %v", n.err)
		}
		w.kill(base[2])
		time.Sleep(10 * time.Second)
		n = w.start(Config{Address: base[2], Base: base, NodeID: 7})
		if w.awaitIdeal(5 * time.Second); !n.View().Founder {
			w.Error("a founder that fetches the charter late is still a founder")
		}
	})
}

func TestADifferentRIsRefused(t *testing.T) {
	inWorld(t, func(w *world) {
		w.ring(3, 2)
		n := w.start(Config{Address: "n03:1", Join: names(0, 0), Successors: 3})
		if <-n.done; !errors.Is(n.err, ErrConfig) {
			w.Errorf("on joining: %v", n.err)
		}
		disk := w.kill("n01:1")["n01:1"]
		if _, err := w.tryStart(Config{Address: "n01:1", Store: disk, Successors: 3}); !errors.Is(err, ErrConfig) {
			w.Errorf("on restarting: %v", err)
		}
		if _, err := w.tryStart(Config{Address: "n01:1", Store: disk, NodeID: 2}); err == nil {
			w.Error("another node's record was accepted")
		}
	})
}

func TestAMistypedBaseDoesNotJoinAnotherRing(t *testing.T) {
	inWorld(t, func(w *world) {
		w.ring(3, 2)
		n := w.start(Config{Address: "a:1", Base: []string{"a:1", "n01:1", "n02:1"}})
		time.Sleep(10 * time.Second)
		if isClosed(n.Chartered()) || w.lines("n01:1 is already in a ring", "--join n01:1") != 1 {
			w.Errorf("%+v", n.View())
		}
	})
}

func TestWipedFoundersAreNewcomers(t *testing.T) {
	inWorld(t, func(w *world) {
		w.ring(3, 2)
		base, ring := names(0, 2), w.node("n00:1").Charter().Ring
		disks := w.kill(base...)
		lowest := w.start(Config{Address: base[0], Base: base})
		w.start(Config{Address: base[1], Base: base})
		time.Sleep(10 * time.Second)
		if isClosed(lowest.Chartered()) {
			w.Fatal("a second charter")
		}
		w.start(Config{Address: base[2], Store: disks[base[2]]})
		w.awaitIdeal(10 * time.Second)
		if lowest.Charter().Ring != ring || lowest.View().Founder || w.survey(base[0]).BaseLive != 1 {
			w.Errorf("%+v", lowest.View())
		}
	})
}

func TestAPromiseDropsACharterInFlight(t *testing.T) {
	inWorld(t, func(w *world) {
		base := names(0, 2)
		n := w.start(Config{Address: base[1], Base: base})
		lowest := w.start(Config{Address: base[0], Base: base})
		// The lowest founder's answer is delayed while it is wiped and starts again.
		old := Charter{Ring: 1, Successors: 2}
		for promise := range 2 {
			asked := n.promise()
			lowest.greet(w.Context(), base[1:2], true, nil)
			if err := n.accept(record{charter: old, self: Peer{Address: base[1]}}, false, asked); err != nil || isClosed(n.Chartered()) {
				w.Fatalf("after promise %d it kept the old charter: %v", promise, err)
			}
		}
	})
}

// Founders crash, some losing their disks, while links come and go. At no time
// may two disks hold different charters.
func TestCrashesWhileFounding(t *testing.T) {
	for seed := range uint64(30) {
		inWorld(t, func(w *world) {
			random, base := rand.New(rand.NewPCG(seed, 0)), names(0, 2)
			pick := func() string { return base[random.IntN(len(base))] }
			ids := map[string]uint64{}
			for i, a := range base {
				ids[a] = uint64(i + 1)
			}
			w.block(func(from, _ string) bool { return from != base[0] }) // only the lowest gets the charter
			for _, a := range base {
				w.start(Config{Address: a, Base: base, NodeID: ids[a]})
			}
			for step := range 8 {
				time.Sleep(time.Duration(random.IntN(3)*random.IntN(400)) * time.Millisecond)
				a, x, y := pick(), pick(), pick()
				w.block(func(from, to string) bool { return from == x && to != y })
				config := Config{Address: a, Base: base, Store: w.kill(a)[a]}
				if random.IntN(2) == 0 {
					config.Store, ids[a] = nil, uint64(10+step)
				}
				config.NodeID = ids[a]
				w.start(config)
				rings := map[uint64]bool{}
				for _, a := range base {
					if r, _ := load(w.node(a).disk); r != nil {
						rings[r.charter.Ring] = true
					}
				}
				if len(rings) > 1 {
					w.Fatalf("seed %d: two charters", seed)
				}
			}
			w.block(nil)
			w.awaitIdeal(20 * time.Second)
		})
	}
}
