package overlay

import (
	"math"
	"slices"

	"github.com/chordal/chordal/chord"
)

// Slots is the number of identifiers that one address can choose from. The
// choice balances load without virtual nodes, which would fail together.
const Slots = 64

const (
	// copies is the usual number of consecutive members that hold each key.
	copies = 3
	// ownWeight is how much an even share of owned keys matters, beside an even
	// share of held ones.
	ownWeight = 0.25
	// shardWeight is how much whole shards matter, beside exact arcs.
	shardWeight = 4
	// wholeRing is the size up to which walking the ring is cheaper than a
	// lookup for each slot.
	wholeRing = 256
	// MaxSurroundings bounds the result of Surroundings.
	MaxSurroundings = 2048
)

// ChooseSlot returns the place for a newcomer that most lowers the sum of
// squared loads, given the members around each of its slots. If keys are placed
// in a power of two of equal shards, it counts those as well; zero means none.
func ChooseSlot(address string, members []chord.ID, shards int) Peer {
	ids := slices.Compact(slices.Sorted(slices.Values(members)))
	grain := chord.ID(1)
	if shards > 1 {
		grain = chord.ID(math.MaxUint64/uint64(shards) + 1)
	}
	best, lowest := PeerAt(address, 0), math.Inf(1)
	for slot := range Slots {
		p := PeerAt(address, slot)
		i, taken := slices.BinarySearch(ids, p.ID)
		if taken {
			continue
		}
		// Only the newcomer's load and those of the next few members change.
		with := slices.Insert(slices.Clone(ids), i, p.ID)
		change := func(grain chord.ID) float64 { return cost(with, i, copies+1, grain) - cost(ids, i, copies, grain) }
		if change := change(1) + shardWeight*change(grain); change < lowest {
			best, lowest = p, change
		}
	}
	return best
}

// cost sums the squared loads of count members, from the one of rank first.
// Arcs are measured in whole multiples of grain.
func cost(ids []chord.ID, first, count int, grain chord.ID) float64 {
	n, sum := len(ids), 0.0
	arc := func(i int) float64 { return float64((ids[i%n]/grain-ids[(i-1)%n]/grain)*grain) / math.MaxUint64 }
	for k := range min(count, n) {
		i, held := first+k+n*copies, 0.0
		for back := range copies {
			held += arc(i-back) / copies
		}
		sum += held*held + ownWeight*arc(i)*arc(i)
	}
	return sum
}

// NearestSlot returns the place for address that is closest to id. A node that
// changes its address thus keeps most of its arc.
func NearestSlot(address string, id chord.ID) Peer {
	best, nearest := Peer{}, chord.ID(math.MaxUint64)
	for slot := range Slots {
		p := PeerAt(address, slot)
		if distance := min(p.ID-id, id-p.ID); distance < nearest {
			best, nearest = p, distance
		}
	}
	return best
}

// Spread places founders as evenly round the circle as their slots allow.
func Spread(addresses []string) []Peer {
	var best []Peer
	lowest, step := math.Inf(1), chord.ID(math.MaxUint64/uint64(len(addresses)))
	for slot := range Slots {
		origin := PeerAt(addresses[0], slot).ID
		peers, ids := make([]Peer, len(addresses)), make([]chord.ID, len(addresses))
		for i, address := range addresses {
			peers[i] = NearestSlot(address, origin+chord.ID(i)*step)
			ids[i] = peers[i].ID
		}
		slices.Sort(ids)
		if c := cost(ids, 0, len(ids), 1); c < lowest {
			best, lowest = peers, c
		}
	}
	return best
}

// Surroundings returns the members that ChooseSlot needs to know of, as far as
// they can be found through via. It leaves out obsolete pointers to address.
func Surroundings(net Network, via Peer, address string) []chord.ID {
	seen := map[chord.ID]bool{}
	note := func(peers ...Peer) {
		for _, p := range peers {
			if !p.IsZero() && p.Address != address && len(seen) < MaxSurroundings {
				seen[p.ID] = true
			}
		}
	}
	if !walk(net, via, note) {
		for slot := range Slots {
			lookAround(net, via, PeerAt(address, slot).ID, note)
		}
	}
	ids := make([]chord.ID, 0, len(seen))
	for id := range seen {
		ids = append(ids, id)
	}
	slices.Sort(ids)
	return ids
}

// walk goes round the ring a list at a time, unless it is too large or broken.
func walk(net Network, from Peer, note func(...Peer)) (complete bool) {
	s := net.First(from)
	for passed := 0; s != nil && passed < wholeRing; passed += len(s.Successors) {
		note(s.Self, s.Predecessor)
		if s.Alone {
			return true
		}
		note(s.Successors...)
		if slices.ContainsFunc(s.Successors, func(p Peer) bool { return owns(s.Self.ID, from.ID, p.ID) }) {
			return true
		}
		farthestFirst := distinct(s.Successors)
		slices.Reverse(farthestFirst)
		if s, _ = firstLive(net, farthestFirst); s == nil {
			break
		}
	}
	return false
}

func lookAround(net Network, via Peer, position chord.ID, note func(...Peer)) {
	found, err := Lookup(net, via, position)
	if err != nil {
		return
	}
	s := found.Successor
	note(s.Self, s.Predecessor)
	note(s.Successors[:min(len(s.Successors), copies-1)]...)
	for range copies - 1 {
		if s.Predecessor.IsZero() {
			return
		}
		if s = net.First(s.Predecessor); s == nil {
			return
		}
		note(s.Predecessor)
	}
}
