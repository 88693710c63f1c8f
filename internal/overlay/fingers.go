package overlay

import (
	"slices"

	"github.com/chordal/chordal/chord"
)

// MaxFingers is the size of a full finger table.
const MaxFingers = 64

// fingers are shortcuts for lookups. A wrong one costs time, and nothing else.
type fingers struct {
	// table[k] is the successor of the place 1/2^(k+1) of the circle ahead, or
	// zero if unknown. It stops at the first that is the node's own successor.
	table []Peer
	next  int // to be checked
}

func fingerStart(self chord.ID, k int) chord.ID { return self + 1<<(MaxFingers-1-k) }

// owns reports whether position is in the arc (after, upTo].
func owns(after, position, upTo chord.ID) bool {
	return position == upTo || chord.Between(after, position, upTo)
}

// Route returns the node's answer to a step of a lookup, which is nil outside the ring.
func (n *Node) Route(position chord.ID) *Route {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.state == nil {
		return nil
	}
	var room [24]Peer
	closer := room[:0]
	for _, f := range n.fingers.table {
		if !f.IsZero() && chord.Between(n.chord.ID, f.ID, position) && !slices.Contains(closer, f) {
			closer = append(closer, f)
		}
	}
	return &Route{State: n.state, Closer: append([]Peer(nil), closer...)}
}

// Fingers returns the distinct fingers, nearest first.
func (n *Node) Fingers() []Peer {
	n.mu.Lock()
	defer n.mu.Unlock()
	list := distinct(n.fingers.table, n.config.Self)
	slices.Reverse(list)
	return list
}

// DropFingers forgets the fingers that a lookup found silent.
func (n *Node) DropFingers(silent []Peer) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for k, f := range n.fingers.table {
		if slices.Contains(silent, f) {
			n.fingers.table[k] = Peer{}
		}
	}
}

// FixFingers checks the next finger, and goes on for as long as it finds wrong
// ones. In a ring at rest that is one query.
func (n *Node) FixFingers(net Network) {
	self := n.config.Self
	for range n.fingersFromSuccessors() {
		k, old, ok := n.nextFinger()
		if !ok {
			return
		}
		start := fingerStart(self.ID, k)
		if !old.IsZero() {
			if s := net.First(old); s != nil && !s.Predecessor.IsZero() && owns(s.Predecessor.ID, start, old.ID) {
				return
			}
		}
		found, err := Lookup(net, self, start)
		if err != nil {
			return
		}
		n.DropFingers(found.Silent)
		n.mu.Lock()
		n.fingers.table[k] = found.Successor.Self
		n.mu.Unlock()
	}
}

// fingersFromSuccessors sizes the table and fills in what the successor list
// already tells. It returns how many fingers lie beyond the list.
func (n *Node) fingersFromSuccessors() (beyond int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f := &n.fingers
	for k := range MaxFingers {
		if k == len(f.table) {
			f.table = append(f.table, Peer{})
		}
		i := n.listed(fingerStart(n.chord.ID, k))
		if i < 0 {
			beyond++
			continue
		}
		f.table[k] = n.state.Successors[i]
		if i == 0 {
			f.table = f.table[:k+1]
			break
		}
	}
	return beyond
}

// listed returns the index of the successor that owns position, or -1.
func (n *Node) listed(position chord.ID) int {
	return slices.IndexFunc(n.chord.Successors, func(s chord.ID) bool { return owns(n.chord.ID, position, s) })
}

// nextFinger picks a finger beyond the successor list, round and round.
func (n *Node) nextFinger() (k int, finger Peer, ok bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f := &n.fingers
	for range f.table {
		k = f.next % len(f.table)
		f.next = k + 1
		if n.listed(fingerStart(n.chord.ID, k)) < 0 {
			return k, f.table[k], true
		}
	}
	return 0, Peer{}, false
}
