package link

import (
	"sync/atomic"
	"time"

	"github.com/chordal/chordal/internal/peer"
	"github.com/chordal/chordal/internal/wire/storepb"
)

// freshFor is how long, in milliseconds, a peer's last frame speaks for it.
const freshFor = 2000

// Peer is another node.
type Peer struct {
	ID uint64
	// Control carries heartbeats and votes, so that they never wait behind Data.
	Control, Data Lane

	network *Network
	node    atomic.Pointer[storepb.Node]
	mood    atomic.Pointer[storepb.Mood]

	// Times are the network's Uptime, or 0.
	heardAt      atomic.Int64
	greetedAt    atomic.Int64
	askedAt      atomic.Int64
	unansweredAt atomic.Int64
	wallOffset   atomic.Int64
	displaced    atomic.Bool
}

func newPeer(n *Network, node *storepb.Node) *Peer {
	p := &Peer{ID: node.Id, network: n}
	p.node.Store(node)
	p.Control.init(p, peer.Control)
	p.Data.init(p, peer.Data)
	return p
}

// Node returns where the peer was at the latest of its starts that is known.
func (p *Peer) Node() *storepb.Node { return p.node.Load() }

func (p *Peer) learn(node *storepb.Node) {
	for old := p.Node(); node.Boot > old.Boot; old = p.Node() {
		if p.node.CompareAndSwap(old, node) && node.Address != old.Address {
			p.displaced.Store(false)
			p.Control.hangUp()
			p.Data.hangUp()
		}
	}
}

// greeted notes that the peer has just dialled us, so it is worth dialling back.
func (p *Peer) greeted() { p.greetedAt.Store(p.network.Uptime()) }

func (p *Peer) recent(at *atomic.Int64) bool {
	t := at.Load()
	return t != 0 && p.network.Uptime()-t < freshFor
}

func (p *Peer) hear(mood *storepb.Mood) {
	now := p.network.Uptime()
	p.wallOffset.Store(mood.GetWall() - now)
	p.mood.Store(mood)
	p.heardAt.Store(now)
	if !mood.GetResting() { // a stalled node still passes on its clients' requests
		p.unansweredAt.Store(0)
	}
	p.displaced.Store(false)
}

// Asked notes that the peer has been sent something that a live node answers.
func (p *Peer) Asked() {
	now := p.network.Uptime()
	if !p.recent(&p.askedAt) {
		p.unansweredAt.Store(0) // nobody was listening meanwhile
	}
	p.askedAt.Store(now)
	p.unansweredAt.CompareAndSwap(0, now)
}

// Silence returns how long the peer has been asked and has said nothing, or only that it rests.
func (p *Peer) Silence() time.Duration {
	since := p.unansweredAt.Load()
	if since == 0 || !p.recent(&p.askedAt) {
		return 0
	}
	return time.Duration(p.network.Uptime()-since) * time.Millisecond
}

// Live reports whether the peer has spoken lately, can be spoken to, and is at work.
func (p *Peer) Live() bool {
	return p.recent(&p.heardAt) && !p.Control.down.Load() && !p.Mood().GetResting()
}

// Displaced reports whether some other node now answers at the peer's address.
func (p *Peer) Displaced() bool { return p.displaced.Load() }

// Mood returns what the peer last said of itself, or nil.
func (p *Peer) Mood() *storepb.Mood { return p.mood.Load() }

// WallOffset returns the peer's wall clock less this node's Uptime, if it has
// spoken lately. Delay makes that a little low, never high.
func (p *Peer) WallOffset() (int64, bool) { return p.wallOffset.Load(), p.recent(&p.heardAt) }
