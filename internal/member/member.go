// Package member is a live member of a ring: package overlay with gRPC, timers
// and a record on disk, and the charter that a ring is founded by.
package member

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/chordal/chordal/internal/overlay"
	"github.com/chordal/chordal/internal/wire/ringpb"
)

// Peer names a member.
type Peer = overlay.Peer

// ErrNotMember is returned by queries until the node has joined, and after it has stopped.
var ErrNotMember = errors.New("this node is not a member of the ring")

// Member is one node's place in a ring. It is safe for concurrent use.
type Member struct {
	config Config
	log    *slog.Logger
	stored *record // as found at the start; nil on a first start

	seat      atomic.Pointer[seat] // set once, just before chartered is closed
	chartered chan struct{}
	joined    chan struct{}
	life      atomic.Pointer[context.Context] // of Run
	tasks     sync.WaitGroup

	// founding is held while a charter is saved and while its absence is promised.
	founding sync.Mutex
	promised uint64 // how often a chartering founder has been told that there is no charter

	notifications                  chan Peer
	pollNow, stabilizeNow, saveNow signal

	silence      silence
	reservations reservations

	mu      sync.Mutex
	changed chan struct{}
	waiting string
	told    map[string]bool // log lines that are not to be repeated
}

// seat is what a node has once it knows its ring.
type seat struct {
	charter Charter
	self    Peer
	node    *overlay.Node // nil while a newcomer is choosing its slot
}

// New checks the configuration, loads what the node remembers and registers its
// service, so it must be called before the server serves.
func New(config Config) (*Member, error) {
	config = config.withDefaults()
	if err := config.check(); err != nil {
		return nil, err
	}
	stored, err := load(config.Store)
	if err != nil {
		return nil, err
	}
	m := &Member{
		config: config, log: config.Logger, stored: stored,
		chartered: make(chan struct{}), joined: make(chan struct{}), changed: make(chan struct{}),
		notifications: make(chan Peer, 16),
		pollNow:       newSignal(), stabilizeNow: newSignal(), saveNow: newSignal(),
		told: map[string]bool{},
	}
	if stored == nil {
		m.config.NodeID = cmp.Or(config.NodeID, randomID())
		err = config.checkFirstStart()
	} else {
		err = m.restore()
	}
	if err != nil {
		return nil, err
	}
	ringpb.RegisterRingServer(config.Server, service{m: m})
	return m, nil
}

func randomID() uint64 { return rand.Uint64() | 1 }

// restore seats a restarted node. It keeps its slot, unless its address has changed.
func (m *Member) restore() error {
	r := *m.stored
	if m.config.NodeID = cmp.Or(m.config.NodeID, r.node); m.config.NodeID != r.node {
		return fmt.Errorf("the stored ring record is node %016x's, and this is node %016x", r.node, m.config.NodeID)
	}
	if err := m.config.checkCharter(r.charter); err != nil {
		return err
	}
	if r.self.Address != m.config.Address {
		r.self = overlay.NearestSlot(m.config.Address, r.self.ID)
		m.log.Info("this node has a new address", "was", m.stored.self.Address, "address", r.self.Address, "id", r.self.ID)
	}
	r.base = m.base()
	if r.self != m.stored.self || !slices.Equal(r.base, m.stored.base) {
		if err := m.save(r); err != nil {
			return err
		}
	}
	m.sit(r)
	return nil
}

// base returns the last list of founders' addresses that this node was given.
func (m *Member) base() []string {
	if len(m.config.Base) == 0 && m.stored != nil {
		return m.stored.base
	}
	return m.config.Base
}

// sit takes up the place in a record that has been saved.
func (m *Member) sit(r record) {
	node := overlay.NewNode(overlay.Config{
		Self: r.self, Label: m.config.Label, Founders: r.charter.peers(),
		Changed: m.onChange, Stranded: m.onStranded,
	})
	node.Remember(r.remembered...)
	m.seat.Store(&seat{charter: r.charter, self: r.self, node: node})
	close(m.chartered)
}

// Run founds or joins the ring and maintains it. It returns nil once ctx has
// ended, or else a fatal error. Afterwards the member is silent. Call it once.
func (m *Member) Run(ctx context.Context) error {
	life, stop := context.WithCancel(ctx)
	m.life.Store(&life)
	defer m.tasks.Wait()
	defer stop()

	if err := m.enter(life); err != nil {
		if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
			return nil
		}
		return err
	}
	m.setWaiting("")
	close(m.joined)
	m.maintain(life)
	return nil
}

func (m *Member) stopped() bool {
	life := m.life.Load()
	return life != nil && (*life).Err() != nil
}

// Chartered is closed once Charter and Self are known and saved.
func (m *Member) Chartered() <-chan struct{} { return m.chartered }

// Joined is closed once the node is a member.
func (m *Member) Joined() <-chan struct{} { return m.joined }

// Changed is closed at the next change of this node's pointers. Take it before
// reading them, so as to miss nothing.
func (m *Member) Changed() <-chan struct{} {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.changed
}

// Charter returns the ring's charter, or the zero value before Chartered.
// The caller must not modify its slices.
func (m *Member) Charter() Charter {
	if s := m.seat.Load(); s != nil {
		return s.charter
	}
	return Charter{}
}

// Self returns this member. Before Chartered it has only an address.
func (m *Member) Self() Peer {
	if s := m.seat.Load(); s != nil {
		return s.self
	}
	return Peer{Address: m.config.Address}
}

// View is a node's account of itself. Its slices must not be modified.
type View struct {
	Self        Peer
	NodeID      uint64
	Label       string
	Member      bool
	Predecessor Peer // IsZero if it has none
	Successors  []Peer
	Fingers     []Peer   // distinct, nearest first
	Violations  []string // the local monitors that its list fails now
	Alone       bool     // nobody that it knows of answers
	Waiting     string   // whom it waits for, while it is not a member or is alone
	Founder     bool
	Restarted   bool
	Appendage   bool // known only in a survey
}

// View returns this node's account of itself.
func (m *Member) View() View {
	v := View{Self: m.Self(), NodeID: m.config.NodeID, Label: m.config.Label, Restarted: m.stored != nil}
	m.mu.Lock()
	v.Waiting = m.waiting
	m.mu.Unlock()
	if s := m.seat.Load(); s != nil {
		_, v.Founder = s.charter.founder(v.NodeID)
		if state := s.node.State(); state != nil && isClosed(m.joined) {
			v.Waiting = ""
			v.fill(state, s.node.Fingers())
		}
	}
	return v
}

func (v *View) fill(state *overlay.State, fingers []Peer) {
	v.Self, v.Label, v.Member, v.Alone = state.Self, state.Label, true, state.Alone
	v.Predecessor, v.Successors, v.Fingers = state.Predecessor, state.Successors, fingers
	v.Violations = state.Violations()
	if state.Alone {
		v.Waiting = "any other member, such as " + list(slices.Compact(slices.Sorted(slices.Values(
			slices.DeleteFunc(addresses(state.Successors), func(a string) bool { return a == state.Self.Address })))))
	}
}

// setWaiting records whom the node waits for, and logs each new answer once.
func (m *Member) setWaiting(whom string) {
	m.mu.Lock()
	m.waiting = whom
	m.mu.Unlock()
	if whom != "" && m.firstTime(whom) {
		m.log.Info("waiting for " + whom)
	}
}

// firstTime reports whether a line has yet to be logged.
func (m *Member) firstTime(line string) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.told[line] {
		return false
	}
	if len(m.told) >= 256 {
		clear(m.told)
	}
	m.told[line] = true
	return true
}

func list(addresses []string) string { return strings.Join(addresses, ",") }

func addresses(peers []Peer) []string {
	out := make([]string, len(peers))
	for i, p := range peers {
		out[i] = p.Address
	}
	return out
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// signal wakes a loop. Raising it many times is the same as once.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// pause waits for about d, or for wake. It returns ctx's error.
func pause(ctx context.Context, d time.Duration, wake signal) error {
	timer := time.NewTimer(d*3/4 + rand.N(d/2+1))
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-wake:
	case <-ctx.Done():
	}
	return ctx.Err()
}
