package sim

import (
	"context"
	"fmt"
	"time"

	"github.com/chordal/chordal/internal/overlay"
)

// Heal starts rings from pointer graphs that break the invariant, with healing
// and without. At first a node remembers only the founders and its own pointers.
func Heal(ctx context.Context, o Options) (*Table, error) {
	t := &Table{
		Title: fmt.Sprintf("Healing: %d nodes, r = %d, %s", o.Nodes, o.Successors, seeds(o)),
		Columns: []Column{
			{"graph", "%s"}, {"runs", "%d"}, {"healed", "%d"}, {"mean_seconds", "%.1f"}, {"worst_seconds", "%.1f"}, {"healed_by_stabilization_alone", "%d"},
		},
	}
	graphs := []struct {
		name string
		wire func(*world)
	}{{"split", (*world).wireSplit}, {"loopy", (*world).wireLoopy}, {"random", (*world).wireRandom}}
	for g, graph := range graphs {
		var healed, unaided int
		var total, worst time.Duration
		for i := range o.Runs {
			o.progress(g*o.Runs+i, len(graphs)*o.Runs)
			seed := o.Seed + uint64(i)
			if took, ok := healOnce(ctx, o, seed, graph.wire, true); ok {
				healed, total, worst = healed+1, total+took, max(worst, took)
			} else {
				t.Failures = append(t.Failures, fmt.Sprintf("a %s graph did not heal; replay with: chordal sim heal --nodes %d --successors %d --seed %d --runs 1",
					graph.name, o.Nodes, o.Successors, seed))
			}
			if _, ok := healOnce(ctx, o, seed, graph.wire, false); ok {
				unaided++
			}
			if ctx.Err() != nil {
				return nil, ctx.Err()
			}
		}
		t.add(graph.name, o.Runs, healed, total.Seconds()/float64(max(healed, 1)), worst.Seconds(), unaided)
	}
	return t, nil
}

func healOnce(ctx context.Context, o Options, seed uint64, wire func(*world), healing bool) (took time.Duration, ok bool) {
	w := newWorld(ctx, seed, o.Nodes, o.Successors, shipped())
	defer w.close()
	if !healing {
		w.heal = 0
	}
	w.setBase(w.shuffled()[:w.r+1])
	wire(w)
	for _, h := range w.hosts {
		h.life.maintain()
	}
	ok = w.runUntil(settleWithin, w.ideal)
	return w.now, ok
}

// deal shares the hosts out among two to four hands, each in identifier order.
func (w *world) deal() [][]*host {
	hands := make([][]*host, min(2+w.random.IntN(3), len(w.hosts)))
	for i, h := range w.shuffled() {
		hands[i%len(hands)] = append(hands[i%len(hands)], h)
	}
	for i := range hands {
		hands[i] = inOrder(hands[i])
	}
	return hands
}

// wireSplit makes several rings, each ideal by itself.
func (w *world) wireSplit() {
	for _, hand := range w.deal() {
		w.cycle(hand)
	}
}

// wireLoopy makes one ring that goes round the circle several times.
func (w *world) wireLoopy() {
	var ring []*host
	for _, hand := range w.deal() {
		ring = append(ring, hand...)
	}
	w.cycle(ring)
}

// wireRandom points every pointer anywhere.
func (w *world) wireRandom() {
	anyone := func() overlay.Peer { return w.hosts[w.random.IntN(len(w.hosts))].Peer }
	for _, h := range w.hosts {
		successors := make([]overlay.Peer, w.r)
		for k := range successors {
			successors[k] = anyone()
		}
		w.boot(h).node.Start(anyone(), successors)
	}
}
