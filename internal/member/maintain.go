package member

import (
	"context"
	"slices"
	"time"

	"github.com/chordal/chordal/internal/overlay"
)

// maintain runs a member's activities until ctx ends.
func (m *Member) maintain(ctx context.Context) {
	s := m.seat.Load()
	net := m.network(ctx, s)
	m.tasks.Go(func() { m.keepRectifying(ctx, s.node, net) })
	m.tasks.Go(func() { m.keepFixingFingers(ctx, s.node, net) })
	m.tasks.Go(func() { m.keepHealing(ctx, s.node, net) })
	m.tasks.Go(func() { m.keepGreeting(ctx, s, net) })
	m.tasks.Go(func() { m.keepSaving(ctx, s) })
	m.keepStabilizing(ctx, s.node, net)
}

func (m *Member) keepStabilizing(ctx context.Context, node *overlay.Node, net overlay.Network) {
	pace := overlay.Pace{AtRest: m.config.StabilizeEvery}
	for ctx.Err() == nil {
		began := time.Now()
		node.Stabilize(net)
		if f := m.config.Observer.Stabilized; f != nil {
			f()
		}
		_ = pause(ctx, pace.After(node.State()), m.stabilizeNow)
		if early := pace.Shortest() - time.Since(began); early > 0 {
			_ = pause(ctx, early, nil)
		}
	}
}

func (m *Member) keepRectifying(ctx context.Context, node *overlay.Node, net overlay.Network) {
	for {
		select {
		case notifier := <-m.notifications:
			node.Rectify(net, notifier)
		case <-ctx.Done():
			return
		}
	}
}

func (m *Member) keepFixingFingers(ctx context.Context, node *overlay.Node, net overlay.Network) {
	for delay := m.config.HealEvery / 8; pause(ctx, delay, nil) == nil; delay = m.config.HealEvery {
		node.FixFingers(net)
	}
}

// keepHealing has a loop of its own because it mostly waits for the dead.
func (m *Member) keepHealing(ctx context.Context, node *overlay.Node, net overlay.Network) {
	for delay := m.config.HealEvery; pause(ctx, delay, nil) == nil; {
		delay = m.config.HealEvery
		if node.Heal(net) {
			m.stabilizeNow.raise()
			delay /= 4
		}
	}
}

// keepGreeting looks for the ring by address, where healing looks by
// identifier: at each address given in the configuration until a member has
// answered there, and everywhere while the node is alone. That is how nodes
// that have all moved find each other.
func (m *Member) keepGreeting(ctx context.Context, s *seat, net overlay.Network) {
	given := m.config.others(slices.Concat(m.config.Join, m.config.Base))
	if m.stored == nil {
		given = nil // they have just served
	}
	for delay := m.config.HealEvery / 64; ; delay = min(2*delay, m.config.HealEvery) {
		changed, targets := m.Changed(), given
		if s.node.State().Alone {
			targets = m.contacts()
		}
		if len(targets) == 0 {
			select {
			case <-changed:
				continue
			case <-ctx.Done():
				return
			}
		}
		for _, g := range m.greet(ctx, targets, false, nil) {
			switch {
			case g.charter == nil:
			case !g.inRing(s.charter.Ring):
				if slices.Contains(given, g.dialed) && m.firstTime("foreign "+g.dialed) {
					m.log.Warn("a node given in --base or --join is in another ring; this node stays in its own", "address", g.dialed)
				}
			case g.joined:
				given = slices.DeleteFunc(slices.Clone(given), func(a string) bool { return a == g.dialed })
				s.node.Remember(g.self)
				if s.node.HealThrough(net, g.self) || s.node.State().Alone {
					m.stabilizeNow.raise()
				}
			}
		}
		if pause(ctx, delay, nil) != nil {
			return
		}
	}
}

// onChange passes every change of the list through the local monitors, and
// tells whoever is waiting for one.
func (m *Member) onChange(before, after *overlay.State) {
	if m.stopped() {
		return // every query fails now, which says nothing about the ring
	}
	if before == nil {
		before = new(overlay.State)
	}
	if before.Predecessor != after.Predecessor {
		observe(m.config.Observer.PointerChanged, "predecessor")
		m.log.Debug("new predecessor", "address", after.Predecessor.Address)
	}
	if !slices.Equal(before.Successors, after.Successors) {
		observe(m.config.Observer.PointerChanged, "successors")
		m.log.Debug("new successors", "addresses", list(addresses(after.Successors)))
		m.monitor(before, after)
	}
	if after.Alone && !before.Alone {
		m.log.Warn("no other member answers; waiting for any of them", "addresses", list(m.contacts()))
	}
	if after.Alone {
		m.stabilizeNow.raise() // a new predecessor is somebody to talk to
	}
	m.saveNow.raise()

	m.mu.Lock()
	defer m.mu.Unlock()
	close(m.changed)
	m.changed = make(chan struct{})
}

func (m *Member) onStranded() {
	if !m.stopped() {
		m.log.Warn("no successor answers: the ring is outside the proof's assumptions; searching among remembered peers")
	}
}

func (m *Member) monitor(before, after *overlay.State) {
	was, is := before.Violations(), after.Violations()
	for _, monitor := range is {
		observe(m.config.Observer.Violation, monitor)
		if !slices.Contains(was, monitor) {
			m.log.Warn("the successor list fails a monitor: the ring is outside the proof's assumptions, as when it has under r+1 members",
				"monitor", monitor, "successors", list(addresses(after.Successors)))
		}
	}
	if len(is) == 0 && len(was) > 0 {
		m.log.Info("the successor list passes its monitors again")
	}
}

func observe[T any](f func(T), v T) {
	if f != nil {
		f(v)
	}
}
