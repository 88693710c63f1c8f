package chord

// Node is the Chord state of one node.
//
// Its methods are the paper's events. Each changes this node alone and uses the
// answer to at most one query, which the caller makes. An answer is the state
// of the member that gave it, and nil is silence. Other nodes may take any
// number of steps between two events.
type Node struct {
	ID ID
	// Successors has exactly r entries in a member and none outside the ring.
	// A shorter list could lose its last live entry. Events overwrite it in place.
	Successors  []ID
	Predecessor Pointer
	// Pending is the successor-to-be, between the two events of a join or of a
	// stabilization. It is not adopted until it has answered.
	Pending Pointer
}

// IsMember reports whether the node has joined and not failed since.
func (n *Node) IsMember() bool { return len(n.Successors) > 0 }

// JoinLookup is the first event of a join: a lookup has named the first member
// strictly after this node.
func (n *Node) JoinLookup(successor ID) { n.Pending = To(successor) }

// Join is the second event of a join, given the answer of the pending
// successor. After silence the node is still outside, and must look up again.
func (n *Node) Join(answer *Node) {
	if answer != nil {
		n.adopt(answer)
		n.Predecessor = Pointer{}
	}
	n.Pending = Pointer{}
}

// StabilizeFromOldSuccessor is the first event of a stabilization, given the
// answer of the best successor: the first entry of the list that answers.
// If it leaves nothing pending, the caller notifies the first successor.
func (n *Node) StabilizeFromOldSuccessor(best *Node) {
	p := best.Predecessor
	n.adopt(best)
	if p.Valid {
		n.Consider(p.ID)
	}
}

// Consider makes candidate pending if it lies between this member and its first
// successor, and reports whether it did. Stabilization finds candidates in the
// successor's predecessor, but the invariant does not care where they come from.
// Progress needs that nothing be pending already.
func (n *Node) Consider(candidate ID) bool {
	closer := Between(n.ID, candidate, n.Successors[0])
	if closer {
		n.Pending = To(candidate)
	}
	return closer
}

// StabilizeFromNewSuccessor is the second event of a stabilization, given the
// answer of the pending successor. The caller then notifies the first successor.
func (n *Node) StabilizeFromNewSuccessor(answer *Node) {
	if answer != nil {
		n.adopt(answer)
	}
	n.Pending = Pointer{}
}

// Rectify is the event that follows a notification. predecessorLive is whether
// the present predecessor answered a query; it is ignored if there is none.
func (n *Node) Rectify(notifier ID, predecessorLive bool) {
	if !n.Predecessor.Valid || !predecessorLive || Between(n.Predecessor.ID, notifier, n.ID) {
		n.Predecessor = To(notifier)
	}
}

// Fail erases the node's state. It may join again at once.
func (n *Node) Fail() { *n = Node{ID: n.ID, Successors: n.Successors[:0]} }

// adopt makes the list s followed by all but the last of s's own entries.
// s may be n itself, in a ring that has shrunk below the paper's minimum.
func (n *Node) adopt(s *Node) {
	from := s.Successors
	if cap(n.Successors) < len(from) {
		n.Successors = make([]ID, len(from))
	}
	n.Successors = n.Successors[:len(from)]
	copy(n.Successors[1:], from)
	n.Successors[0] = s.ID
}
