package sim

import (
	"slices"
	"time"

	"github.com/chordal/chordal/internal/overlay"
)

// life is a node from its start to its crash. It does for an overlay.Node what
// package member's loops do. What a crashed life still had in progress meets
// only silence, and nobody sees its state again.
type life struct {
	world *world
	host  *host
	node  *overlay.Node

	pace        overlay.Pace
	timer       int // the stabilization timer in force; older ones are ignored
	stabilizing bool
	again       bool // nudged while stabilizing
	began       time.Duration
	inbox       []overlay.Peer // notifications; the first is being rectified
}

// boot starts a node that is outside the ring.
func (w *world) boot(h *host) *life {
	l := &life{world: w, host: h, pace: overlay.Pace{AtRest: w.stabilize}}
	l.node = overlay.NewNode(overlay.Config{
		Self: h.Peer, Founders: w.founders,
		Changed: func(_, after *overlay.State) {
			if h.life == l {
				w.changed(h, after)
			}
		},
		Stranded: func() {
			if h.life == l {
				w.watch.lapse(w, h)
			}
		},
	})
	h.life = l
	return l
}

func (w *world) crash(h *host) {
	h.life = nil
	w.changed(h, nil)
}

// restart crashes a node, and brings it back after a while with what it remembered.
func (w *world) restart(h *host, down time.Duration) {
	remembered := h.life.node.Remembered()
	w.crash(h)
	w.after(down, func() {
		w.boot(h).node.Remember(remembered...)
		h.life.join()
	})
}

// after runs an operation after a pause, if the node is still running then.
func (l *life) after(pause time.Duration, operation func(network)) {
	l.world.after(pause, func() { l.now(operation) })
}

func (l *life) now(operation func(network)) {
	if l.host.life == l {
		l.world.spawn(func(p *process) { operation(network{l, p}) })
	}
}

func (l *life) jitter(d time.Duration) time.Duration {
	if l.world.periodic {
		return l.world.between(d/2, d*3/2)
	}
	return l.world.between(d*3/4, d*5/4)
}

// join tries members at random until the node is one.
func (l *life) join() {
	l.now(func(net network) {
		for l.node.Join(net, l.world.anyMember().Peer) != nil {
			if net.process.sleepUntil(l.world.now + l.jitter(l.world.timeout/4)); net.gone() {
				return
			}
		}
		if l.world.periodic {
			l.node.FixFingers(net)
		}
		l.maintain()
	})
}

// maintain starts a member's timers.
func (l *life) maintain() {
	w := l.world
	if w.periodic {
		l.stabilizeAfter(w.between(0, w.stabilize))
		return
	}
	l.stabilizeAfter(0)
	if w.heal > 0 {
		l.after(l.jitter(w.heal/8), l.fixFingers)
		l.after(l.jitter(w.heal), l.heal)
	}
}

func (l *life) stabilizeAfter(pause time.Duration) {
	l.timer++
	timer := l.timer
	l.world.after(pause, func() {
		if timer == l.timer {
			l.now(l.stabilize)
		}
	})
}

func (l *life) stabilize(net network) {
	l.stabilizing, l.again, l.began = true, false, l.world.now
	l.node.Stabilize(net)
	l.stabilizing = false
	switch {
	case l.world.periodic:
		l.stabilizeAfter(l.jitter(l.world.stabilize))
		l.node.FixFingers(net)
	case l.again:
		l.nudged()
	default:
		l.stabilizeAfter(l.jitter(l.pace.After(l.node.State())))
	}
}

func (l *life) nudged() {
	if l.again = l.stabilizing; !l.again {
		l.stabilizeAfter(l.began + l.pace.Shortest() - l.world.now)
	}
}

func (l *life) notified(from overlay.Peer) {
	if l.inbox = append(l.inbox, from); len(l.inbox) > 1 {
		return
	}
	l.now(func(net network) {
		for len(l.inbox) > 0 {
			l.node.Rectify(net, l.inbox[0])
			l.inbox = slices.Delete(l.inbox, 0, 1)
		}
	})
}

func (l *life) fixFingers(net network) {
	l.node.FixFingers(net)
	l.after(l.jitter(l.world.heal), l.fixFingers)
}

func (l *life) heal(net network) {
	pause := l.world.heal
	if l.node.Heal(net) {
		l.nudged()
		pause /= 4
	}
	l.after(l.jitter(pause), l.heal)
}
