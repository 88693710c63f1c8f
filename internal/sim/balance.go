package sim

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/overlay"
)

// Balance grows rings one node at a time from r+1 founders, and compares the
// busiest member with the mean, with the slot choice and without.
func Balance(ctx context.Context, o Options) (*Table, error) {
	t := &Table{
		Title: fmt.Sprintf("The busiest member's share over the mean: %d founders, %d shards, %s", o.Successors+1, o.Shards, seeds(o)),
		Columns: []Column{
			{"nodes", "%d"}, {"held", "%.2f"}, {"held_worst", "%.2f"}, {"held_plain_chord", "%.2f"}, {"owned", "%.2f"}, {"owned_plain_chord", "%.2f"},
		},
		Plots: []Plot{{Title: "Three arcs held", Series: []int{1, 3}, LogX: true}, {Title: "One arc owned", Series: []int{4, 5}, LogX: true}},
		Notes: []string{"A member owns its own arc, and with three copies holds that and the two before it. Figures are means over the seeds, but for the worst."},
	}
	var sizes []int
	for _, n := range []int{4, 6, 8, 12, 16, 24, 48, 100, 300, 1000, 3000} {
		if n > o.Successors && n < o.Nodes {
			sizes = append(sizes, n)
		}
	}
	sizes = append(sizes, o.Nodes)
	rows := make([]struct{ held, worst, plainHeld, owned, plainOwned float64 }, len(sizes))
	for run := range o.Runs {
		o.progress(run, o.Runs)
		var addresses []string
		var chosen, plain []chord.ID
		for i := range o.Nodes {
			addresses = append(addresses, fmt.Sprintf("s%d-n%d:1", o.Seed+uint64(run), i))
			plain = append(plain, overlay.PeerAt(addresses[i], 0).ID)
		}
		for _, founder := range overlay.Spread(addresses[:o.Successors+1]) {
			chosen = append(chosen, founder.ID)
		}
		for i, n := range sizes {
			for len(chosen) < n {
				if ctx.Err() != nil {
					return nil, ctx.Err()
				}
				chosen = append(chosen, overlay.ChooseSlot(addresses[len(chosen)], chosen, o.Shards).ID)
			}
			row, held := &rows[i], busiest(chosen, 3, o.Shards)
			row.held, row.worst = row.held+held, max(row.worst, held)
			row.plainHeld += busiest(plain[:n], 3, o.Shards)
			row.owned += busiest(chosen, 1, o.Shards)
			row.plainOwned += busiest(plain[:n], 1, o.Shards)
		}
	}
	runs := float64(o.Runs)
	for i, row := range rows {
		t.add(sizes[i], row.held/runs, row.worst, row.plainHeld/runs, row.owned/runs, row.plainOwned/runs)
	}
	return t, nil
}

// busiest returns the longest run of so many arcs, over the mean. With shards,
// an arc is as long as the shards that end in it.
func busiest(members []chord.ID, arcs, shards int) float64 {
	ids, n, most := slices.Sorted(slices.Values(members)), len(members), 0.0
	if shards > 0 {
		for i := range ids {
			ids[i] &^= chord.ID(math.MaxUint64 / uint64(shards))
		}
	}
	for i := range ids {
		span := 0.0
		for k := i; k < i+arcs; k++ {
			span += float64(ids[(k+1)%n] - ids[k%n])
		}
		most = max(most, span)
	}
	return most / math.MaxUint64 * float64(n) / float64(arcs)
}
