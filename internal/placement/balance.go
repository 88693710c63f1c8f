package placement

import (
	"github.com/chordal/chordal/internal/report"
	"github.com/chordal/chordal/internal/shard"
)

// balance hands leaderships to voters that have at least two fewer than this
// node, and reports whether it did. Each such transfer lowers the sum of the
// squares of the counts, so they come to an end. Others are giving to the same
// voters meanwhile, so a round closes only a quarter of each gap.
func (p *Placer) balance(replicas []shard.Replica) (acted bool) {
	const caution = 4
	mine := p.host.Leads()
	given := map[uint64]int{}
	for _, r := range replicas {
		index := int(r.Listing.Group.Shard)
		if want := p.intents[index]; want == nil || !want.placed {
			continue
		}
		var to, node uint64
		fewest := mine - 1
		for _, m := range r.Group.Members {
			if m.Replica == r.Replica || !r.CaughtUp[m.Replica] {
				continue
			}
			mood := p.network.Learn(m.Node).Mood()
			if leads := int(mood.GetLeads()) + (caution-1)*given[m.Node.Id]; leads < fewest && !mood.GetLeaving() && !mood.GetResting() {
				to, node, fewest = m.Replica, m.Node.Id, leads
			}
		}
		if to != 0 {
			p.host.Transfer(index, to)
			given[node]++
			mine--
			acted = true
		}
	}
	return acted
}

// measure publishes the states of the shards that this node can speak for.
func (p *Placer) measure(replicas []shard.Replica) {
	counts := map[string]int{report.ShardHealthy: 0, report.ShardMisplaced: 0, report.ShardUnderReplicated: 0, report.ShardUnavailable: 0}
	for _, r := range replicas {
		live := 0
		for _, m := range r.Group.Voters() {
			if m.Replica == r.Replica || p.network.Learn(m.Node).Live() {
				live++
			}
		}
		switch want := p.intents[int(r.Listing.Group.Shard)]; {
		case r.Listing.Leader == 0 && !r.Listing.Group.Removed(r.Replica):
			counts[report.ShardUnavailable]++
		case !r.Leading:
		case live < p.replicas:
			counts[report.ShardUnderReplicated]++
		case want != nil && !want.placed:
			counts[report.ShardMisplaced]++
		default:
			counts[report.ShardHealthy]++
		}
	}
	for state, n := range counts {
		p.host.Metrics.Shards.WithLabelValues(state).Set(float64(n))
	}
	p.host.Metrics.Replicas.Set(float64(len(replicas)))
	p.host.Metrics.DiskBytes.Set(float64(p.host.DB.DiskBytes()))
}
