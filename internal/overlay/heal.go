package overlay

import (
	"cmp"
	"math"
	"slices"

	"github.com/chordal/chordal/chord"
)

// Stabilization mends a ring that satisfies the invariant. It cannot merge two
// rings, unwind one that goes round twice, or cross a gap of r dead members.
// Healing does, from peers that the node remembers.

const (
	maxNeighbours  = 16
	maxMissing     = 6
	missingPerHeal = 2
	// In a ring larger than this, members take turns at routine looks: one that
	// finds a fault sets stabilization going for all. About so many turn to the
	// founders each time, so that their load does not grow with the ring.
	lookouts = 32
	// leastChance of a routine look keeps faults from being far from a lookout.
	leastChance = 1.0 / 8
)

// memory holds peers to heal through, most recent first.
type memory struct {
	neighbours []Peer // present and former
	missing    []Peer // neighbours that went silent: a partition would hide these
	turn       uint64
	uneasy     bool // the last look found something amiss
}

func (m *memory) meet(p Peer) { m.neighbours = promote(m.neighbours, p, maxNeighbours) }

func promote(list []Peer, p Peer, limit int) []Peer {
	if p.IsZero() {
		return list
	}
	i := slices.Index(list, p)
	if i < 0 {
		if len(list) < limit {
			list = append(list, p)
		}
		i = len(list) - 1
	}
	copy(list[1:], list[:i])
	list[0] = p
	return list
}

// Remember adds peers to heal through, most recent first.
func (n *Node) Remember(peers ...Peer) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, p := range slices.Backward(peers) {
		n.memory.meet(p)
	}
}

// Remembered returns the peers worth keeping across a restart, founders aside.
func (n *Node) Remembered() []Peer {
	n.mu.Lock()
	defer n.mu.Unlock()
	return distinct(slices.Concat(n.memory.neighbours, n.memory.missing), n.config.Self)
}

func (n *Node) miss(peers ...Peer) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, p := range slices.Backward(peers) {
		n.memory.missing = promote(n.memory.missing, p, maxMissing)
	}
}

// Heal looks for this node through a missing peer that has come back, or else
// through the next remembered one. It reports whether it found anything amiss.
func (n *Node) Heal(net Network) bool {
	missing, via := n.nextTurn()
	if len(missing) > 0 {
		if back := net.First(missing...); back != nil {
			via = back.Self
		}
	}
	return !via.IsZero() && n.HealThrough(net, via)
}

// HealThrough looks up this node's own identifier, starting at via. In a sound
// ring the answer is this node. Any other answer comes from a part of the ring
// that has lost it, and is that part's idea of its successor: so the node
// notifies it, and considers it as stabilization would. It considers via too,
// which after a partition is often the very successor that it lost. None of
// this can break the invariant. It reports whether it found anything amiss.
func (n *Node) HealThrough(net Network, via Peer) bool {
	found, err := Lookup(net, via, n.config.Self.ID)
	if len(found.Path) == 0 {
		return false // via is silent
	}
	lost := err == nil && found.Successor.Self != n.config.Self
	if lost {
		net.Notify(found.Successor.Self)
	}

	n.mu.Lock()
	defer n.mu.Unlock()
	n.memory.meet(via)
	if lost {
		n.offer(found.Successor.Self)
	}
	amiss := n.offer(via) || lost
	n.memory.uneasy = amiss
	if err == nil && !amiss {
		n.memory.missing = slices.DeleteFunc(n.memory.missing, func(p Peer) bool { return p == via })
	}
	return amiss
}

// offer leaves p for Stabilize, unless it has a closer candidate. It reports
// whether p is closer than the first successor.
func (n *Node) offer(p Peer) bool {
	if n.candidate.IsZero() || chord.Between(n.chord.ID, p.ID, n.candidate.ID) {
		n.candidate = p
	}
	return chord.Between(n.chord.ID, p.ID, n.chord.Successors[0])
}

func (n *Node) nextTurn() (missing []Peer, via Peer) {
	n.mu.Lock()
	defer n.mu.Unlock()
	m := &n.memory
	m.turn++
	for i := range min(len(m.missing), missingPerHeal) {
		missing = append(missing, m.missing[(m.turn*missingPerHeal+uint64(i))%uint64(len(m.missing))])
	}
	// The lists reorder themselves, so counting through them could starve an entry.
	draw := mix(uint64(n.chord.ID) + m.turn)
	chance := float64(draw>>32) / (1 << 32)
	lookout := chance*n.ringSize() < lookouts
	if !lookout && chance > leastChance && !m.uneasy {
		return missing, Peer{}
	}
	peers := slices.Concat(m.neighbours, n.fingers.table)
	if lookout {
		peers = append(peers, n.config.Founders...)
	}
	if peers = distinct(peers, n.config.Self); len(peers) > 0 {
		via = peers[uint32(draw)%uint32(len(peers))]
	}
	return missing, via
}

// ringSize estimates the number of members from the span of the successor list.
func (n *Node) ringSize() float64 {
	span, from := 1.0, n.chord.ID
	for _, to := range n.chord.Successors {
		span += float64(to - from)
		from = to
	}
	return float64(len(n.chord.Successors)) * math.MaxUint64 / span
}

// mix scatters consecutive numbers. It is the finalizer of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func (n *Node) takeCandidate() Peer {
	n.mu.Lock()
	defer n.mu.Unlock()
	candidate := n.candidate
	n.candidate = Peer{}
	return candidate
}

// search finds the nearest live member clockwise among all that the node knows
// of. Stabilization works back from there.
func (n *Node) search(net Network) *State {
	n.mu.Lock()
	self := n.config.Self
	known := distinct(slices.Concat(
		n.state.Successors, []Peer{n.state.Predecessor, n.candidate},
		n.fingers.table, n.memory.neighbours, n.memory.missing, n.config.Founders), self)
	n.mu.Unlock()
	slices.SortFunc(known, func(a, b Peer) int { return cmp.Compare(a.ID-self.ID, b.ID-self.ID) })
	return net.First(known...)
}

func (n *Node) setAlone(alone bool) {
	n.mu.Lock()
	before := n.state
	if before.Alone != alone {
		changed := *before
		changed.Alone = alone
		n.state = &changed
	}
	after := n.state
	n.mu.Unlock()
	n.announce(before, after)
}
