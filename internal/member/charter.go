package member

import (
	"slices"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/overlay"
)

// Charter is what founding fixes for the life of a ring.
type Charter struct {
	Ring       uint64 // random, and never zero
	Successors int    // r
	Params     []byte
	Founders   []Founder // in order of address, as they were at the founding
}

// Founder is a member of the stable base.
type Founder struct {
	NodeID uint64
	Peer
}

func (c Charter) founder(nodeID uint64) (Founder, bool) {
	i := slices.IndexFunc(c.Founders, func(f Founder) bool { return f.NodeID == nodeID })
	if i < 0 {
		return Founder{}, false
	}
	return c.Founders[i], true
}

func (c Charter) peers() []Peer {
	peers := make([]Peer, len(c.Founders))
	for i, f := range c.Founders {
		peers[i] = f.Peer
	}
	return peers
}

// initialState returns the paper's initial state: the base as an ideal ring.
func (c Charter) initialState() (map[chord.ID]*overlay.State, error) {
	peers := map[chord.ID]Peer{}
	var ids []chord.ID
	for _, f := range c.Founders {
		peers[f.ID], ids = f.Peer, append(ids, f.ID)
	}
	base, err := chord.NewNetwork(ids, c.Successors)
	if err != nil {
		return nil, err
	}
	states := map[chord.ID]*overlay.State{}
	for _, n := range base.Nodes {
		s := &overlay.State{Self: peers[n.ID], Predecessor: peers[n.Predecessor.ID]}
		for _, id := range n.Successors {
			s.Successors = append(s.Successors, peers[id])
		}
		states[n.ID] = s
	}
	return states, nil
}
