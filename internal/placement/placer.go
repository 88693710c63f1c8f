// Package placement joins the ring to the store. Chord decides where a shard
// should live; its Raft group alone decides where it does live. So a wrong ring
// pointer can cost a needless move, and never data.
//
// In each round a node announces its replicas to their shards' successors,
// deletes those that it is shown to have lost, and takes one step toward those
// successors in each shard that it leads.
package placement

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/link"
	"github.com/chordal/chordal/internal/member"
	"github.com/chordal/chordal/internal/shard"
	"github.com/chordal/chordal/internal/wire/storepb"
)

const (
	shortestRest = 50 * time.Millisecond
	busyRest     = 250 * time.Millisecond
	idleRest     = 3 * time.Second
	// steadyAfter is how long the ring must give one answer before data moves on it.
	steadyAfter = 700 * time.Millisecond
)

// Ring returns the first n live members at or after a position.
type Ring func(ctx context.Context, position chord.ID, n int) ([]member.Peer, error)

// Placer is one node's part in placement, and its directory.
type Placer struct {
	host         *shard.Host
	network      *link.Network
	ring         Ring
	replicas     int
	replaceAfter time.Duration
	directory    directory

	intents map[int]*intent // by shard; the rounds' own
}

// intent is where a leader wants its shard, and since when.
type intent struct {
	nodes  []*storepb.Node
	since  time.Time
	placed bool
}

// New returns a placer for a host's node.
func New(host *shard.Host, ring Ring, replicas int, replaceAfter time.Duration) *Placer {
	return &Placer{
		host: host, network: host.Network, ring: ring, replicas: replicas, replaceAfter: replaceAfter,
		directory: directory{entries: map[uint32]*entry{}},
	}
}

func (p *Placer) shards() int { return p.host.Layout.Shards() }

// Run does rounds until ctx ends: often while anything is changing, and seldom otherwise.
func (p *Placer) Run(ctx context.Context, ringChanged func() <-chan struct{}) {
	for rest := busyRest; ; {
		changed := ringChanged()
		replicas := p.host.Replicas()
		if rest = min(2*rest, idleRest); p.round(ctx, replicas) {
			rest = busyRest
		}
		select { // a round's cost grows with the replicas, and must stay a small share
		case <-time.After(shortestRest + time.Duration(len(replicas))*time.Millisecond/2):
		case <-ctx.Done():
			return
		}
		select {
		case <-time.After(rest):
		case <-changed:
			rest = busyRest / 2
		case <-p.host.Changed():
			rest = busyRest / 2
		case <-ctx.Done():
			return
		}
	}
}

// arc is a run of this node's replicas whose shards have the same successors.
type arc struct {
	replicas   []shard.Replica
	successors []member.Peer
}

func (p *Placer) end(r shard.Replica) chord.ID { return p.host.Layout.End(int(r.Listing.Group.Shard)) }

// round reports whether there is more to do soon.
func (p *Placer) round(ctx context.Context, replicas []shard.Replica) (busy bool) {
	arcs, complete := p.locate(ctx, replicas)
	listings := map[string][]*storepb.Listing{}
	for _, a := range arcs {
		for _, s := range a.successors {
			for _, r := range a.replicas {
				listings[s.Address] = append(listings[s.Address], r.Listing)
			}
		}
	}
	replies := p.announceAll(ctx, listings)
	for _, reply := range replies {
		for _, l := range reply.GetListings() {
			p.host.Retire(l)
		}
	}
	intents := map[int]*intent{}
	for _, a := range arcs {
		var willing []*storepb.Node
		for _, r := range a.replicas {
			// It may be waiting to be found, or to be shown that it was removed.
			busy = busy || r.Listing.Leader == 0 || r.Listing.Group.Removed(r.Replica)
			if !r.Leading {
				continue
			}
			if willing == nil {
				willing = p.willing(ctx, a, replies)
			}
			index := int(r.Group.Shard)
			intents[index] = p.place(r, willing)
			busy = busy || !intents[index].placed
		}
	}
	p.intents = intents
	p.measure(replicas)
	return p.balance(replicas) || busy || !complete
}

// locate looks up each shard's successors, once for all the shards that share them.
func (p *Placer) locate(ctx context.Context, replicas []shard.Replica) (arcs []arc, complete bool) {
	for len(replicas) > 0 {
		end := p.end(replicas[0])
		lookup, cancel := context.WithTimeout(ctx, 5*callTimeout)
		successors, err := p.ring(lookup, end, p.replicas)
		cancel()
		if err != nil || len(successors) == 0 {
			return arcs, false
		}
		n := 1
		for n < len(replicas) && p.end(replicas[n])-end <= successors[0].ID-end {
			n++
		}
		arcs, replicas = append(arcs, arc{replicas[:n], successors}), replicas[n:]
	}
	return arcs, true
}

// announceAll returns the reply from each address, or nil.
func (p *Placer) announceAll(ctx context.Context, listings map[string][]*storepb.Listing) map[string]*storepb.AnnounceReply {
	replies := map[string]*storepb.AnnounceReply{}
	var mu sync.Mutex
	var calls sync.WaitGroup
	for address, ls := range listings {
		calls.Go(func() {
			reply, _ := p.announce(ctx, address, ls) // silence is an answer
			mu.Lock()
			defer mu.Unlock()
			replies[address] = reply
		})
	}
	calls.Wait()
	return replies
}

// willing returns an arc's first successors that would take a replica, looking
// past those that are leaving or out of reach.
func (p *Placer) willing(ctx context.Context, a arc, replies map[string]*storepb.AnnounceReply) []*storepb.Node {
	for successors, asked := a.successors, p.replicas; ; {
		nodes := []*storepb.Node{}
		for _, s := range successors {
			reply, known := replies[s.Address]
			if !known {
				reply, _ = p.announce(ctx, s.Address, nil)
				replies[s.Address] = reply
			}
			if reply != nil && !reply.Mood.GetLeaving() && !reply.Mood.GetResting() && !p.network.Bans.Has(reply.Node.Id) {
				if nodes = append(nodes, reply.Node); len(nodes) == p.replicas {
					return nodes
				}
			}
		}
		if len(successors) < asked {
			return nodes // that is the whole ring
		}
		asked *= 2
		var err error
		if successors, err = p.ring(ctx, p.end(a.replicas[0]), asked); err != nil {
			return nodes
		}
	}
}

// place takes one step with a shard that this node leads.
func (p *Placer) place(r shard.Replica, willing []*storepb.Node) *intent {
	// A member keeps its place though the ring has closed over it, until it has
	// been silent for too long. So a restart or a short partition moves nothing.
	var candidates []*storepb.Node
	for _, node := range willing {
		candidates = append(candidates, p.network.Latest(node))
	}
	for _, m := range r.Group.Members {
		if p.keepsPlace(m) {
			candidates = append(candidates, p.network.Latest(m.Node))
		}
	}
	index := int(r.Group.Shard)
	want := &intent{nodes: Nearest(p.end(r), p.replicas, candidates), since: time.Now()}
	if old := p.intents[index]; old != nil && slices.EqualFunc(old.nodes, want.nodes, func(a, b *storepb.Node) bool { return a.Id == b.Id }) {
		want.since = old.since
	}
	s := situation{group: r.Group, replicas: p.replicas, wanted: want.nodes, caughtUp: r.CaughtUp}
	want.placed = s.arrived()
	if change := s.step(); change != nil && time.Since(want.since) >= steadyAfter {
		p.host.Change(index, change)
	}
	return want
}

func (p *Placer) keepsPlace(m *storepb.Member) bool {
	if m.Node.Id == p.network.Self.Id {
		return !p.network.Mood().Leaving
	}
	node := p.network.Learn(m.Node)
	if m.Role == storepb.Role_ROLE_LEARNER && !node.Live() {
		return false // it holds nothing that is worth waiting for
	}
	return !p.network.Bans.Has(node.ID) && !node.Mood().GetLeaving() && !node.Displaced() && node.Silence() < p.replaceAfter
}
