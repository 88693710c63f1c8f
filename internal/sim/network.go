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
	to                      *host
	sent, arrives, returned time.Duration
	lost                    bool
	answer                  *overlay.State
}

func (n network) gone() bool { return n.process.stopped || n.host.life != n.life }

func (w *world) loses(from, to *host) bool {
	return w.loss > 0 && (from.lossy || to.lossy) && w.chance(w.loss)
}

func (n network) launch(to overlay.Peer) flight {
	w := n.world
	f := flight{to: w.byID(to.ID), sent: w.now, arrives: w.now, returned: w.now}
	if f.to != n.host {
		w.messages++
		f.arrives += min(w.exponential(w.delay), w.timeout)
		f.returned = f.arrives + w.exponential(w.delay)
		requestLost := w.loses(n.host, f.to)
		f.lost = requestLost || w.loses(f.to, n.host) || f.returned > w.now+w.timeout
	}
	return f
}

// land reads the answer, at the moment that the query arrives.
func (n network) land(f *flight) {
	if !f.lost && f.to.side == n.host.side {
		if f.answer = f.to.state(); f.answer != nil && f.to != n.host {
			f.to.asked++
		}
	}
	if f.answer == nil && f.to != n.host {
		f.returned = f.sent + n.world.timeout
	}
}

// query is a flight that a process waits for and nothing else, as nearly all are.
// It lands without waking the process, which halves the switches between stacks.
type query struct {
	flight
	from     network
	routing  bool
	position chord.ID
	route    *overlay.Route
}

func (q *query) arrive() {
	if q.from.land(&q.flight); q.routing && q.answer != nil {
		q.route = q.to.life.node.Route(q.position)
	}
	w := q.from.world
	w.after(q.returned-w.now, q.from.process.resume)
}

func (n network) ask(to overlay.Peer, q query) (*overlay.State, *overlay.Route) {
	if n.gone() {
		return nil, nil
	}
	p := n.process
	p.query, p.query.flight, p.query.from = q, n.launch(to), n
	if p.sleepThrough(p.query.arrives, p.arrive); n.gone() {
		return nil, nil
	}
	return p.query.answer, p.query.route
}

func (n network) Route(to overlay.Peer, position chord.ID) *overlay.Route {
	_, route := n.ask(to, query{routing: true, position: position})
	return route
}

func (n network) First(peers ...overlay.Peer) *overlay.State {
	if len(peers) == 1 {
		answer, _ := n.ask(peers[0], query{})
		return answer
	} else if n.gone() {
		return nil
	}
	flights, byArrival := make([]flight, len(peers)), make([]*flight, len(peers))
	for i, p := range peers {
		flights[i], byArrival[i] = n.launch(p), &flights[i]
	}
	slices.SortStableFunc(byArrival, func(a, b *flight) int { return cmp.Compare(a.arrives, b.arrives) })
	for _, f := range byArrival {
		n.process.sleepUntil(f.arrives)
		n.land(f)
	}
	for _, f := range flights {
		if n.process.sleepUntil(f.returned); f.answer != nil && !n.gone() {
			return f.answer
		}
	}
	return nil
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
	w, from, h := n.world, n.host, n.world.byID(to.ID)
	if w.messages++; w.loses(from, h) {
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

func (o oracle) First(peers ...overlay.Peer) *overlay.State { return o.byID(peers[0].ID).state() }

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
