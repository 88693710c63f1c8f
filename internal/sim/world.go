// Package sim runs package overlay, the code that live members run, on a
// simulated network with messages in flight. One seed decides everything.
package sim

import (
	"cmp"
	"context"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/overlay"
)

// timing is how fast the network and the nodes are.
type timing struct {
	delay     time.Duration // of a message: the mean of an exponential distribution
	timeout   time.Duration
	stabilize time.Duration // the mean pause at rest
	heal      time.Duration // the mean pause; zero is no healing
	// periodic is the schedule of the published experiments: no nudges, no hurry
	// after a change, and fingers checked along with each stabilization.
	periodic bool
}

// shipped returns a live member's default timers, on a network between data centres.
func shipped() timing {
	return timing{delay: 10 * time.Millisecond, timeout: time.Second, stabilize: time.Second, heal: 2 * time.Second}
}

type world struct {
	clock
	timing
	ctx    context.Context
	random *rand.Rand
	r      int

	hosts    []*host // in identifier order, running or not
	firstIn  []int32 // by arc: the rank of the first host in it or after it
	founders []overlay.Peer

	loss, lateness float64 // the chances that a message is lost, and that a notification is late

	messages int
	changes  int
	history  uint64 // a hash of every change so far, and its time
	watch    *watch // nil while the invariant is not being checked
}

// host is a machine, which may run many nodes one after another.
type host struct {
	overlay.Peer
	life     *life      // nil while it is down
	pointers chord.Node // of life, kept for the global checks
	base     bool
	lossy    bool // its messages may be lost
	side     int  // of a partition
	asked    int  // queries answered
}

func (h *host) state() *overlay.State {
	if h.life == nil {
		return nil
	}
	return h.life.node.State()
}

// newWorld returns n hosts that are all down, at random identifiers.
func newWorld(ctx context.Context, seed uint64, n, r int, t timing) *world {
	w := &world{timing: t, ctx: ctx, random: rand.New(rand.NewPCG(seed, 0)), r: r, firstIn: make([]int32, 2*n)}
	hosts := make([]host, n)
	for i := range hosts {
		hosts[i].Peer = overlay.PeerAt(fmt.Sprintf("s%d-n%d:1", seed, i), 0)
	}
	slices.SortFunc(hosts, func(a, b host) int { return cmp.Compare(a.ID, b.ID) })
	for i := range hosts {
		w.hosts = append(w.hosts, &hosts[i])
	}
	rank := 0
	for arc := range w.firstIn {
		for rank < n && w.arc(hosts[rank].ID) < arc {
			rank++
		}
		w.firstIn[arc] = int32(rank)
	}
	return w
}

// arc cuts the circle evenly. Identifiers are hashes, so an arc has about one host at most.
func (w *world) arc(position chord.ID) int {
	arc, _ := bits.Mul64(uint64(position), uint64(len(w.firstIn)))
	return int(arc)
}

func (w *world) byID(id chord.ID) *host { return w.hosts[w.rank(id)] }

// shuffled returns the hosts in random order.
func (w *world) shuffled() []*host {
	hosts := slices.Clone(w.hosts)
	w.random.Shuffle(len(hosts), func(i, j int) { hosts[i], hosts[j] = hosts[j], hosts[i] })
	return hosts
}

func (w *world) setBase(hosts []*host) {
	for _, h := range hosts {
		h.base = true
		w.founders = append(w.founders, h.Peer)
	}
}

// cycle starts the hosts as a ring in the order given, with their timers stopped.
func (w *world) cycle(hosts []*host) {
	for i, h := range hosts {
		successors := make([]overlay.Peer, w.r)
		for k := range successors {
			successors[k] = hosts[(i+1+k)%len(hosts)].Peer
		}
		w.boot(h).node.Start(hosts[(i+len(hosts)-1)%len(hosts)].Peer, successors)
	}
}

func inOrder(hosts []*host) []*host {
	return slices.SortedFunc(slices.Values(hosts), func(a, b *host) int { return cmp.Compare(a.ID, b.ID) })
}

// rank returns the index of the first host at or after position.
func (w *world) rank(position chord.ID) int {
	i := int(w.firstIn[w.arc(position)])
	for i < len(w.hosts) && w.hosts[i].ID < position {
		i++
	}
	return i % len(w.hosts)
}

// memberFrom returns the first member from a rank on, in a direction of +1 or -1.
func (w *world) memberFrom(rank, direction int) *host {
	n := len(w.hosts)
	for k := range n {
		if h := w.hosts[(rank+n+k*direction)%n]; h.pointers.IsMember() {
			return h
		}
	}
	return nil
}

// owner is the right answer to a lookup.
func (w *world) owner(position chord.ID) *host { return w.memberFrom(w.rank(position), +1) }

// anyMember picks uniformly. There must be one.
func (w *world) anyMember() *host {
	for {
		if h := w.hosts[w.random.IntN(len(w.hosts))]; h.pointers.IsMember() {
			return h
		}
	}
}

func (w *world) snapshot() chord.Network {
	net := chord.Network{Nodes: make([]chord.Node, 0, len(w.hosts))}
	for _, h := range w.hosts {
		if h.pointers.IsMember() {
			net.Nodes = append(net.Nodes, h.pointers)
		}
	}
	for _, f := range w.founders {
		net.Base = append(net.Base, f.ID)
	}
	return net
}

// ideal reports whether every running node is a member, with correct pointers.
func (w *world) ideal() bool {
	return !slices.ContainsFunc(w.hosts, func(h *host) bool { return h.life != nil && !h.pointers.IsMember() }) && w.snapshot().Ideal()
}

// run lets time pass. It stops short if the context ends.
func (w *world) run(d time.Duration) {
	deadline := w.now + d
	for steps := 0; w.step(deadline); steps++ {
		if steps%1024 == 0 && w.ctx.Err() != nil {
			return
		}
	}
}

// runUntil lets time pass until the condition holds, and reports whether it did within the limit.
func (w *world) runUntil(limit time.Duration, condition func() bool) bool {
	for deadline := w.now + limit; !condition(); w.run(w.stabilize / 4) {
		if w.now >= deadline || w.ctx.Err() != nil {
			return false
		}
	}
	return true
}

func (w *world) between(low, high time.Duration) time.Duration {
	return low + time.Duration(w.random.Int64N(int64(high-low)+1))
}

func (w *world) exponential(mean time.Duration) time.Duration {
	return time.Duration(w.random.ExpFloat64() * float64(mean))
}

func (w *world) chance(p float64) bool { return p > 0 && w.random.Float64() < p }

// changed follows each change of a host's pointers, a crash included.
func (w *world) changed(h *host, state *overlay.State) {
	h.pointers = chord.Node{ID: h.ID}
	if state != nil {
		h.pointers = *state.Node()
	}
	const prime = 0x100000001b3
	w.history = (w.history ^ uint64(w.now) ^ uint64(h.ID) ^ uint64(h.pointers.Predecessor.ID)>>1) * prime
	for _, id := range h.pointers.Successors {
		w.history = (w.history ^ uint64(id)) * prime
	}
	w.changes++
	w.watch.changed(w, h)
}
