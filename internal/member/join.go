package member

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/address"
	"github.com/chordal/chordal/internal/overlay"
	"github.com/chordal/chordal/internal/wire/ringpb"
)

// joinAttempts is how often a restarted node tries to join a ring that answers
// but cannot place it, before it falls back on its stored pointers.
const joinAttempts = 6

// enter returns once the node is a member.
func (m *Member) enter(ctx context.Context) error {
	var err error
	switch {
	case m.stored != nil:
	case len(m.config.Base) > 0:
		err = m.found(ctx)
	default:
		err = m.fetchCharter(ctx)
	}
	if err != nil {
		return err
	}
	if m.seat.Load().node.State() != nil {
		return m.awaitBase(ctx)
	}
	return m.join(ctx)
}

// fetchCharter runs on a first start with members to join through. It returns
// once the node has a seat.
func (m *Member) fetchCharter(ctx context.Context) error {
	isMember := func(g greeting) bool { return g.joined }
	for retry := newBackoff(); ; {
		greetings := m.greet(ctx, m.config.others(m.config.Join), false, isMember)
		if i := slices.IndexFunc(greetings, isMember); i >= 0 {
			g := greetings[i]
			if address.IsLoopback(m.config.Address) && !address.IsLoopback(g.address) {
				m.log.Warn("members on other machines cannot reach this node on loopback; set --listen or --advertise", "address", m.config.Address)
			}
			return m.follow(ctx, g, m.promise())
		}
		m.waitFor(ctx, greetings, 0)
		if err := pause(ctx, retry.next(), nil); err != nil {
			return err
		}
	}
}

// join makes a seated node a member. A restarted one joins afresh. If no member
// answers, as after a power cut, somebody has to go first: it resumes from its
// stored pointers, in the same ring, and healing finds the others.
func (m *Member) join(ctx context.Context) error {
	s := m.seat.Load()
	canResume := m.stored != nil && len(m.stored.successors) > 0
	isMember := func(g greeting) bool { return g.joined && g.inRing(s.charter.Ring) }
	contacts := m.contacts()
	for attempt, retry := 1, newBackoff(); ; attempt++ {
		greetings := m.greet(ctx, contacts, false, isMember)
		i := slices.IndexFunc(greetings, isMember)
		if i >= 0 {
			err := s.node.Join(m.network(ctx, s), greetings[i].self)
			if err == nil {
				m.log.Info("joined the ring", "id", s.self.ID, "through", greetings[i].address)
				return nil
			}
			if attempt > 2 && ctx.Err() == nil {
				m.setWaiting(fmt.Sprintf("the ring to repair itself (%v)", err))
			}
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if canResume && (i < 0 || attempt == joinAttempts) {
			s.node.Start(m.stored.predecessor, m.stored.successors)
			m.log.Info("found no member to join through; resuming from the stored pointers", "id", s.self.ID)
			return nil
		}
		if i < 0 {
			m.waitFor(ctx, greetings, s.charter.Ring)
		}
		if err := pause(ctx, retry.next(), nil); err != nil {
			return err
		}
	}
}

// contacts returns every address at which a seated node may find its ring.
func (m *Member) contacts() []string {
	s := m.seat.Load()
	return m.config.others(slices.Concat(m.config.Join, m.base(), addresses(s.node.Remembered()), addresses(s.charter.peers())))
}

func (m *Member) waitFor(ctx context.Context, greetings []greeting, ring uint64) {
	if ctx.Err() != nil {
		return
	}
	var whom []string
	for _, g := range greetings {
		reason := "not a member yet"
		if g.err != nil {
			reason = g.reason()
		} else if ring != 0 && g.charter != nil && !g.inRing(ring) {
			reason = "in another ring"
		}
		whom = append(whom, fmt.Sprintf("%s (%s)", g.dialed, reason))
	}
	m.setWaiting("a member to join through: " + sentence(whom))
}

// chooseSlot picks a newcomer's place. Newcomers that look at the ring at the
// same time would all pick the same gap, so the choice is left to the first
// founder that answers, who knows of them all. Any choice is a correct one.
func (m *Member) chooseSlot(ctx context.Context, contact greeting) Peer {
	net := m.network(ctx, &seat{charter: *contact.charter, self: overlay.PeerAt(m.config.Address, 0)})
	members := overlay.Surroundings(net, contact.self, m.config.Address)
	ushers := slices.DeleteFunc(contact.charter.peers(), func(p Peer) bool { return p.Address == m.config.Address })
	if usher := net.First(append(ushers, contact.self)...); usher != nil {
		request := &ringpb.ReserveRequest{Header: net.header(usher.Self)}
		for _, id := range members {
			request.Members = append(request.Members, uint64(id))
		}
		var self Peer
		err := net.call(ctx, usher.Self, func(ctx context.Context, c ringpb.RingClient) error {
			reply, err := c.Reserve(ctx, request)
			if err == nil {
				self, err = decodePeer(reply)
			}
			return err
		})
		if err == nil && self.Address == m.config.Address {
			return self
		}
	}
	return overlay.ChooseSlot(m.config.Address, members, m.config.shards(*contact.charter))
}

const (
	reservationLasts = 15 * time.Second // by then the newcomer is in the ring, or gone
	maxReservations  = 1024
)

// reservations are the places recently given to newcomers.
type reservations struct {
	mu        sync.Mutex
	byAddress map[string]reservation
}

type reservation struct {
	id chord.ID
	at time.Time
}

func (r *reservations) reserve(address string, members []chord.ID, shards int) Peer {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.byAddress == nil {
		r.byAddress = map[string]reservation{}
	}
	maps.DeleteFunc(r.byAddress, func(a string, v reservation) bool { return a == address || time.Since(v.at) > reservationLasts })
	for _, v := range r.byAddress {
		members = append(members, v.id)
	}
	p := overlay.ChooseSlot(address, members, shards)
	if len(r.byAddress) < maxReservations {
		r.byAddress[address] = reservation{p.ID, time.Now()}
	}
	return p
}

// backoff paces the attempts of a node that is waiting to get in.
type backoff struct{ delay time.Duration }

func newBackoff() *backoff { return &backoff{10 * time.Millisecond} }

func (b *backoff) next() time.Duration {
	b.delay = min(2*b.delay, time.Second)
	return b.delay
}
