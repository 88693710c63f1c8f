// Package overlay is what a member does, apart from when and over what: the
// order of the paper's events, lookups, fingers, healing and the choice of slot.
//
// It has no clock, socket, goroutine or randomness. Each operation is
// straight-line code that blocks only inside a [Network]. Package member gives
// it gRPC and timers; package sim gives it simulated messages. Successors and
// predecessors change only through the events of package chord.
package overlay

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"strconv"

	"github.com/chordal/chordal/chord"
)

// Peer names a member. The zero value is the paper's Null.
type Peer struct {
	ID      chord.ID
	Address string
	Slot    int
}

// PeerAt returns the peer with an address and slot. Its identifier is the first
// 8 bytes of SHA-256 of "address#slot", so anyone can check it.
func PeerAt(address string, slot int) Peer {
	sum := sha256.Sum256([]byte(address + "#" + strconv.Itoa(slot)))
	return Peer{ID: chord.ID(binary.BigEndian.Uint64(sum[:])), Address: address, Slot: slot}
}

// IsZero reports whether p names nobody.
func (p Peer) IsZero() bool { return p.Address == "" }

// State is a member's answer to a query. It is never modified once made.
type State struct {
	Self        Peer
	Predecessor Peer
	Successors  []Peer
	// Alone is set while nobody that the member knows of answers it.
	Alone bool
	Label string
}

// Node returns the state in the paper's terms.
func (s *State) Node() *chord.Node {
	if s == nil {
		return nil
	}
	n := &chord.Node{ID: s.Self.ID, Successors: make([]chord.ID, len(s.Successors))}
	for i, p := range s.Successors {
		n.Successors[i] = p.ID
	}
	if !s.Predecessor.IsZero() {
		n.Predecessor = chord.To(s.Predecessor.ID)
	}
	return n
}

// Violations returns the local monitors that the successor list fails.
func (s *State) Violations() []string {
	var failed []string
	n := s.Node()
	if !n.NoDuplicates() {
		failed = append(failed, "NoDuplicates")
	}
	if !n.OrderedSuccessorLists() {
		failed = append(failed, "OrderedSuccessorLists")
	}
	return failed
}

// Route is a member's answer to one step of a lookup.
type Route struct {
	*State
	// Closer holds its fingers that lie strictly between it and the position.
	Closer []Peer
}

// Network carries one node's messages, those to itself included. Whoever is
// dead, late, not a member, or not the peer that was meant, is silent.
type Network interface {
	// First queries all the peers at once, and returns the answer of the first
	// in the given order that gives one, or nil.
	First(peers ...Peer) *State
	// Route asks a member the way to a position. Silence is nil.
	Route(to Peer, position chord.ID) *Route
	// Notify tells a member that this node may be its predecessor. It does not wait.
	Notify(to Peer)
	// Nudge tells a member that it would learn something by stabilizing now.
	// It does not wait, and losing it costs only time.
	Nudge(to Peer)
}

// firstLive returns the answer of the first peer that gives one, and the silent
// peers before it. That costs one query as a rule, and two timeouts at worst.
func firstLive(net Network, peers []Peer) (answer *State, silent []Peer) {
	if len(peers) == 0 {
		return nil, nil
	}
	if answer = net.First(peers[0]); answer == nil && len(peers) > 1 {
		answer = net.First(peers[1:]...)
	}
	if answer == nil {
		return nil, peers
	}
	return answer, peers[:slices.Index(peers, answer.Self)]
}

// distinct returns the peers in order, without repeats, Null or any of except.
func distinct(peers []Peer, except ...Peer) []Peer {
	kept := make([]Peer, 0, len(peers))
	for _, p := range peers {
		if !p.IsZero() && !slices.Contains(kept, p) && !slices.Contains(except, p) {
			kept = append(kept, p)
		}
	}
	return kept
}
