package member

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/chordal/chordal/internal/overlay"
)

// A base must never have two charters, whoever crashes or is wiped, and when.
//
// Only the founder with the lowest address writes one, and only after every
// other founder has said that it has none, in two rounds running and with the
// same node ids. Saying so in the second round is a promise to drop any charter
// that it had already asked for, since that may come from a node that has been
// wiped since. A charter asked for later comes from the nodes of the first
// round, who had none. The charter is synced before anyone can fetch it.

// found runs on a first start with a base. It returns once the node has a seat:
// as a founder, or as a newcomer if the ring exists and does not know its node id.
func (m *Member) found(ctx context.Context) error {
	others, lowest := m.config.others(m.config.Base), m.config.Address == m.config.Base[0]
	var ready []uint64 // the others' node ids, if all were ready in the last round
	for retry := newBackoff(); ; {
		promised := m.promise()
		greetings := m.greet(ctx, others, ready != nil, nil)
		if err := ctx.Err(); err != nil {
			return err
		}

		if i := m.bestCharter(greetings); i >= 0 {
			if err := m.follow(ctx, greetings[i], promised); err != nil || isClosed(m.chartered) {
				return err
			}
			ready = nil
		} else if nodes := m.readyFounders(greetings); nodes == nil || !lowest {
			ready = nil
		} else if slices.Equal(nodes, ready) {
			return m.writeCharter(append([]uint64{m.config.NodeID}, nodes...))
		} else {
			ready = nodes
			continue
		}
		if err := pause(ctx, retry.next(), m.pollNow); err != nil {
			return err
		}
	}
}

func (m *Member) promise() uint64 {
	m.founding.Lock()
	defer m.founding.Unlock()
	return m.promised
}

// bestCharter returns the index of the greeting to follow, or -1. A mistyped
// address must not lead a founder into somebody else's ring.
func (m *Member) bestCharter(greetings []greeting) int {
	best, bestRank := -1, 0
	for i, g := range greetings {
		if g.charter == nil {
			continue
		}
		rank := 0
		if _, named := g.charter.founder(m.config.NodeID); named {
			rank = 4
		} else if slices.Equal(addresses(g.charter.peers()), m.config.Base) || slices.Equal(g.base, m.config.Base) {
			rank = 2
		}
		if rank > 0 && g.joined {
			rank++
		}
		if rank > bestRank {
			best, bestRank = i, rank
		}
	}
	return best
}

// readyFounders returns the other founders' node ids if all agree to found the
// ring. Otherwise it says what is in the way.
func (m *Member) readyFounders(greetings []greeting) (nodes []uint64) {
	var missing []string
	for _, g := range greetings {
		var brief, problem string
		switch {
		case g.err != nil:
			brief = g.reason()
		case g.charter != nil:
			brief = "in another ring"
			problem = fmt.Sprintf("%s is already in a ring, founded by %s; correct --base, or use --join %[1]s to join that ring",
				g.dialed, list(addresses(g.charter.peers())))
		case len(g.base) == 0:
			brief = "no founder"
			problem = fmt.Sprintf("%s was started with --join; give every founder the same --base", g.dialed)
		case !slices.Equal(g.base, m.config.Base):
			brief = "another --base"
			problem = fmt.Sprintf("%s was started with --base %s and this node with --base %s; give every founder the same list",
				g.dialed, list(g.base), list(m.config.Base))
		case g.address != g.dialed:
			brief = "another name for " + g.address
			problem = fmt.Sprintf("%s and %s in --base are the same node; name each founder once, as it advertises itself", g.dialed, g.address)
		case g.node == m.config.NodeID || slices.Contains(nodes, g.node):
			brief = "a copy"
			problem = fmt.Sprintf("%s has a copy of another founder's data directory; start it with an empty one", g.dialed)
		default:
			nodes = append(nodes, g.node)
			continue
		}
		missing = append(missing, fmt.Sprintf("%s (%s)", g.dialed, brief))
		if problem != "" && m.firstTime(problem) {
			m.log.Error("cannot found the ring: " + problem)
		}
	}
	if len(missing) > 0 {
		m.setWaiting("founders: " + sentence(missing))
		if hint := "if the ring exists already and its founders are gone, start this node with --join and any member, in place of --base"; len(nodes) == 0 && m.firstTime(hint) {
			m.log.Info(hint)
		}
		return nil
	}
	if m.config.Address != m.config.Base[0] {
		m.setWaiting(m.config.Base[0] + " to write the charter")
	}
	return nodes
}

func (m *Member) writeCharter(nodes []uint64) error {
	charter := Charter{Ring: randomID(), Successors: m.config.foundingSuccessors(), Params: m.config.Params}
	for i, p := range overlay.Spread(m.config.Base) {
		charter.Founders = append(charter.Founders, Founder{NodeID: nodes[i], Peer: p})
	}
	if err := m.config.checkCharter(charter); err != nil {
		return err
	}
	return m.sitAsFounder(charter, true, m.promise())
}

// follow takes a seat in the ring of a node that has a charter, if it can yet.
func (m *Member) follow(ctx context.Context, g greeting, promised uint64) error {
	if err := m.config.checkCharter(*g.charter); err != nil {
		return err
	}
	if _, named := g.charter.founder(m.config.NodeID); named {
		// Once the others have gone on without this founder, it joins like anyone.
		return m.sitAsFounder(*g.charter, !g.joined, promised)
	}
	if !g.joined {
		m.setWaiting(g.dialed + " to become a member")
		return nil
	}
	self := m.chooseSlot(ctx, g)
	if err := ctx.Err(); err != nil {
		return err
	}
	return m.accept(record{charter: *g.charter, self: self, remembered: []Peer{g.self}}, false, promised)
}

func (m *Member) sitAsFounder(charter Charter, inBase bool, promised uint64) error {
	founder, _ := charter.founder(m.config.NodeID)
	if founder.Address != m.config.Address {
		return m.accept(record{charter: charter, self: overlay.NearestSlot(m.config.Address, founder.ID)}, false, promised)
	}
	states, err := charter.initialState()
	if err != nil {
		return err
	}
	s := states[founder.ID]
	return m.accept(record{charter: charter, self: s.Self, predecessor: s.Predecessor, successors: s.Successors}, inBase, promised)
}

// accept saves a first record and takes its seat, unless the node has made a
// new promise since it asked for the charter.
func (m *Member) accept(r record, inBase bool, promised uint64) error {
	m.founding.Lock()
	defer m.founding.Unlock()
	if m.promised != promised {
		return nil
	}
	r.node, r.base = m.config.NodeID, m.config.Base
	if err := m.save(r); err != nil {
		return err
	}
	m.sit(r)
	if inBase {
		m.seat.Load().node.Start(r.predecessor, r.successors)
	}
	return nil
}

// awaitBase holds back stabilization and joins until every founder has fetched
// the charter, or they would take a slow one for dead and skip it. It gives up
// on a founder that has crashed meanwhile.
func (m *Member) awaitBase(ctx context.Context) error {
	s := m.seat.Load()
	others := m.config.others(addresses(s.charter.peers()))
	deadline := time.Now().Add(5 * m.config.Timeout)
	for retry := newBackoff(); time.Now().Before(deadline); {
		if !slices.ContainsFunc(m.greet(ctx, others, false, nil), func(g greeting) bool { return !g.inRing(s.charter.Ring) }) {
			break
		}
		if err := pause(ctx, retry.next(), nil); err != nil {
			return err
		}
	}
	m.log.Info("founded the ring", "id", s.self.ID, "founders", len(s.charter.Founders), "successors", s.charter.Successors)
	return ctx.Err()
}
