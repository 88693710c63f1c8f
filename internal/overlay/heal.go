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
	// In a larger ring each member turns to the founders less often, so that
	// their load does not grow with its size.
	founderAudience = 32
)

// memory holds peers to heal through, most recent first.
type memory struct {
	neighbours []Peer // present and former
	missing    []Peer // neighbours that went silent: a partition would hide these
	turn       uint64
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
// through the next remembered one. It reports whether it left Stabilize a candidate.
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
// notifies it, and considers it as stabilization would. Neither step can break
// the invariant. It reports whether it left Stabilize a candidate.
func (n *Node) HealThrough(net Network, via Peer) bool {
	found, err := Lookup(net, via, n.config.Self.ID)
	if err != nil {
		return false
	}
	answer := found.Successor.Self
	if answer != n.config.Self {
		net.Notify(answer)
	}

	n.mu.Lock()
	defer n.mu.Unlock()
	n.memory.meet(via)
	if answer == n.config.Self {
		n.memory.missing = slices.DeleteFunc(n.memory.missing, func(p Peer) bool { return p == via })
		return false
	}
	if n.candidate.IsZero() || chord.Between(n.chord.ID, answer.ID, n.candidate.ID) {
		n.candidate = answer
	}
	return true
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
	peers := slices.Concat(m.neighbours, n.fingers.table)
	if float64(draw>>32)/(1<<32)*n.ringSize() < founderAudience {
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
