package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/overlay"
)

// network is an overlay.Network for one operation of one node. A query reads its
// target when it arrives, so the reply is stale by the time that it is used.
// The dead refuse nothing: silence always costs a whole timeout.
type network struct {
	*life
	process *process
}

// flight is one query.
type flight struct {
	to                *host
	arrives, returned time.Duration
	lost              bool
	answer            *overlay.State
}

func (n network) gone() bool { return n.process.stopped || n.host.life != n.life }

func (n network) launch(to overlay.Peer) flight {
	w := n.world
	f := flight{to: w.byID[to.ID], arrives: w.now, returned: w.now}
	if f.to != n.host {
		w.messages++
		f.arrives += min(w.exponential(w.delay), w.timeout)
		f.returned = f.arrives + w.exponential(w.delay)
		requestLost := w.chance(w.loss)
		f.lost = requestLost || w.chance(w.loss) || f.returned > w.now+w.timeout
	}
	return f
}

// land waits for the query to arrive, and reads the answer.
func (n network) land(f *flight) {
	n.process.sleepUntil(f.arrives)
	if !f.lost && f.to.side == n.host.side {
		if f.answer = f.to.state(); f.answer != nil && f.to != n.host {
			f.to.asked++
		}
	}
}

// await waits for the reply or the timeout, and reports whether there was a reply.
func (n network) await(f *flight, sent time.Duration) bool {
	if f.answer == nil && f.to != n.host {
		f.returned = sent + n.world.timeout
	}
	n.process.sleepUntil(f.returned)
	return f.answer != nil && !n.gone()
}

func (n network) First(peers ...overlay.Peer) *overlay.State {
	if n.gone() {
		return nil
	}
	sent := n.world.now
	if len(peers) == 1 { // as nearly always
		f := n.launch(peers[0])
		if n.land(&f); !n.await(&f, sent) {
			return nil
		}
		return f.answer
	}
	flights, byArrival := make([]flight, len(peers)), make([]*flight, len(peers))
	for i, p := range peers {
		flights[i], byArrival[i] = n.launch(p), &flights[i]
	}
	slices.SortStableFunc(byArrival, func(a, b *flight) int { return cmp.Compare(a.arrives, b.arrives) })
	for _, f := range byArrival {
		n.land(f)
	}
	for i := range flights {
		if n.await(&flights[i], sent) {
			return flights[i].answer
		}
	}
	return nil
}

func (n network) Route(to overlay.Peer, position chord.ID) (route *overlay.Route) {
	if n.gone() {
		return nil
	}
	sent, f := n.world.now, n.launch(to)
	if n.land(&f); f.answer != nil {
		route = f.to.life.node.Route(position)
	}
	if !n.await(&f, sent) {
		return nil
	}
	return route
}

// Notify may be seconds late, and so outlive its sender or reach the
// recipient's next life.
func (n network) Notify(to overlay.Peer) {
	w, from := n.world, n.host.Peer
	var late time.Duration
	if w.chance(w.lateness) {
		late = w.between(0, 5*w.timeout)
	}
	n.send(to, late, func(l *life) { l.notified(from) })
}

func (n network) Nudge(to overlay.Peer) {
	if !n.world.periodic {
		n.send(to, 0, (*life).nudged)
	}
}

func (n network) send(to overlay.Peer, late time.Duration, deliver func(*life)) {
	if n.gone() {
		return
	}
	w, from, h := n.world, n.host, n.world.byID[to.ID]
	if w.messages++; w.chance(w.loss) {
		return
	}
	w.after(w.exponential(w.delay)+late, func() {
		if h.pointers.IsMember() && h.side == from.side {
			deliver(h.life)
		}
	})
}

// oracle is an overlay.Network that answers at once and knows every shortcut.
// It is only for filling finger tables before an experiment starts.
type oracle struct{ *world }

func (o oracle) First(peers ...overlay.Peer) *overlay.State { return o.byID[peers[0].ID].state() }

func (o oracle) Route(to overlay.Peer, position chord.ID) *overlay.Route {
	return &overlay.Route{State: o.First(to), Closer: []overlay.Peer{o.memberFrom(o.rank(position)-1, -1).Peer}}
}

func (oracle) Notify(overlay.Peer) {}
func (oracle) Nudge(overlay.Peer)  {}

// settled starts the hosts as an ideal ring with correct fingers and stopped timers.
func (w *world) settled(hosts []*host) {
	w.cycle(inOrder(hosts))
	for _, h := range hosts {
		h.life.node.FixFingers(oracle{w})
	}
}
