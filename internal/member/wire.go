package member

import (
	"fmt"
	"slices"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/address"
	"github.com/chordal/chordal/internal/overlay"
	"github.com/chordal/chordal/internal/wire/ringpb"
)

// The reasons for refusing a message, as given to Observer.Refused.
const (
	RefusedRing        = "wrong_ring"
	RefusedRecipient   = "wrong_recipient"
	RefusedIdentifier  = "bad_identifier"
	RefusedListLength  = "list_length"
	RefusedNoProgress  = "no_progress"
	RefusedCertificate = "certificate"
	RefusedMalformed   = "malformed"
)

// refusal is the error for a message that is not believed.
type refusal struct{ reason, detail string }

func (r *refusal) Error() string { return r.detail }

// decoder checks what peers and the disk say. It keeps the first refusal, and
// its results mean nothing if there is one.
type decoder struct{ err error }

func (d *decoder) require(ok bool, reason, format string, args ...any) bool {
	if !ok && d.err == nil {
		d.err = &refusal{reason, fmt.Sprintf(format, args...)}
	}
	return d.err == nil
}

func (d *decoder) address(a string) string {
	const longest = 300 // a host name, brackets and a port
	d.require(d.err == nil && len(a) <= longest && address.CheckDialable(a) == nil, RefusedMalformed, "%.80q is not an address", a)
	return a
}

func (d *decoder) addresses(list []string) []string {
	if d.require(len(list) <= MaxFounders, RefusedMalformed, "a base of %d addresses", len(list)) {
		for _, a := range list {
			d.address(a)
		}
	}
	return list
}

func (d *decoder) peer(p *ringpb.Peer) Peer {
	d.address(p.GetAddress())
	if !d.require(p.GetSlot() < overlay.Slots, RefusedIdentifier, "there is no slot %d", p.GetSlot()) {
		return Peer{}
	}
	genuine := overlay.PeerAt(p.Address, int(p.Slot))
	d.require(genuine.ID == chord.ID(p.Id), RefusedIdentifier, "%016x is not the hash of %s#%d", p.Id, p.Address, p.Slot)
	return genuine
}

func (d *decoder) optionalPeer(p *ringpb.Peer) Peer {
	if p == nil {
		return Peer{}
	}
	return d.peer(p)
}

func (d *decoder) peers(list []*ringpb.Peer) (peers []Peer) {
	if d.require(len(list) <= overlay.MaxFingers, RefusedListLength, "a list of %d peers", len(list)) {
		for _, p := range list {
			peers = append(peers, d.peer(p))
		}
	}
	return peers
}

func (d *decoder) listLength(length, r int) {
	d.require(length == r, RefusedListLength, "a list of %d successors, in a ring with lists of %d", length, r)
}

// state checks the answer of the member that was asked, in a ring with lists of r.
func (d *decoder) state(s *ringpb.State, asked Peer, r int) *overlay.State {
	d.listLength(len(s.GetSuccessors()), r)
	d.require(len(s.GetLabel()) <= MaxLabel, RefusedMalformed, "a label of %d bytes", len(s.GetLabel()))
	state := &overlay.State{
		Self: d.peer(s.GetSelf()), Predecessor: d.optionalPeer(s.GetPredecessor()), Successors: d.peers(s.GetSuccessors()),
		Alone: s.GetAlone(), Label: string(s.GetLabel()),
	}
	d.require(state.Self == asked, RefusedRecipient, "%v answered in place of %v", state.Self.ID, asked.ID)
	return state
}

func (d *decoder) route(reply *ringpb.RouteReply, asked Peer, r int, position chord.ID) *overlay.Route {
	route := &overlay.Route{State: d.state(reply.GetState(), asked, r), Closer: d.peers(reply.GetCloser())}
	for _, p := range route.Closer {
		d.require(chord.Between(asked.ID, p.ID, position), RefusedNoProgress, "%v is no closer to %v than %v is", p.ID, position, asked.ID)
	}
	return route
}

func (d *decoder) charter(c *ringpb.Charter) Charter {
	charter := Charter{Ring: c.GetRing(), Successors: int(c.GetSuccessors()), Params: c.GetParams()}
	r, founders := charter.Successors, len(c.GetFounders())
	if !d.require(charter.Ring != 0 && len(charter.Params) <= MaxParams &&
		MinSuccessors <= r && r <= MaxSuccessors && r < founders && founders <= MaxFounders,
		RefusedMalformed, "an impossible charter, with %d founders and lists of %d", founders, r) {
		return charter
	}
	for _, f := range c.Founders {
		founder := Founder{NodeID: f.GetNode(), Peer: d.peer(f.GetPeer())}
		d.require(!slices.ContainsFunc(charter.Founders, func(other Founder) bool {
			return other.NodeID == founder.NodeID || other.Address >= founder.Address
		}), RefusedMalformed, "a charter whose founders repeat or are out of order")
		charter.Founders = append(charter.Founders, founder)
	}
	return charter
}

func decodePeer(p *ringpb.Peer) (Peer, error) {
	var d decoder
	decoded := d.peer(p)
	return decoded, d.err
}

func decodeGreeting(reply *ringpb.HelloReply) (greeting, error) {
	var d decoder
	g := greeting{address: d.address(reply.GetAddress()), node: reply.GetNode(), base: d.addresses(reply.GetBase())}
	if reply.GetCharter() != nil {
		charter := d.charter(reply.Charter)
		g.charter, g.self, g.joined = &charter, d.peer(reply.Self), reply.Joined
		d.require(g.self.Address == g.address, RefusedIdentifier, "%s answered with the identifier of %s", g.address, g.self.Address)
	}
	return g, d.err
}

func encodePeer(p Peer) *ringpb.Peer {
	if p.IsZero() {
		return nil
	}
	return &ringpb.Peer{Id: uint64(p.ID), Address: p.Address, Slot: uint32(p.Slot)}
}

func encodePeers(peers []Peer) []*ringpb.Peer {
	encoded := make([]*ringpb.Peer, len(peers))
	for i, p := range peers {
		encoded[i] = encodePeer(p)
	}
	return encoded
}

func encodeState(s *overlay.State) *ringpb.State {
	return &ringpb.State{
		Self: encodePeer(s.Self), Predecessor: encodePeer(s.Predecessor), Successors: encodePeers(s.Successors),
		Alone: s.Alone, Label: []byte(s.Label),
	}
}

func encodeCharter(c Charter) *ringpb.Charter {
	encoded := &ringpb.Charter{Ring: c.Ring, Successors: uint32(c.Successors), Params: c.Params}
	for _, f := range c.Founders {
		encoded.Founders = append(encoded.Founders, &ringpb.Founder{Node: f.NodeID, Peer: encodePeer(f.Peer)})
	}
	return encoded
}
