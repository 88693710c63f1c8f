package member

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/wire/ringpb"
)

const (
	surveyCalls = 64 // members asked at once
	maxWalks    = 4
)

// Survey is what a walk over the members' pointers saw. It says nothing of the past.
type Survey struct {
	Members []View // in identifier order
	Ideal   bool
	// Violations are the conjuncts of the invariant that failed in two walks
	// running. A walk is not atomic, so one alone may show what never was.
	Violations []string
	Valid      bool // there are no Violations
	BaseSize   int
	BaseLive   int
	Principals int
	// Covered is whether the proof applies to the last walk: the invariant held,
	// with the whole base or with r+1 principals.
	Covered           bool
	RestartedFounders []Peer
}

// Survey visits every member that pointers, fingers or the charter lead to.
func (m *Member) Survey(ctx context.Context) (Survey, error) {
	s, err := m.memberSeat()
	if err != nil {
		return Survey{}, err
	}
	survey := confirm(func(again bool) Survey {
		if again {
			_ = pause(ctx, m.config.StabilizeEvery/5, nil) // the end of ctx is seen below
		}
		return judge(s.charter, m.walk(ctx, s))
	})
	if expired(ctx) {
		<-ctx.Done()
		return Survey{}, ctx.Err()
	}
	return survey, nil
}

// confirm walks until the invariant holds, or until a conjunct has failed twice
// running. If it fails in a new way each time, the last walk stands.
func confirm(walk func(again bool) Survey) Survey {
	survey := walk(false)
	for walks := 1; !survey.Valid && walks < maxWalks; walks++ {
		suspected := survey.Violations
		survey = walk(true)
		if repeated := slices.DeleteFunc(slices.Clone(survey.Violations), func(v string) bool { return !slices.Contains(suspected, v) }); len(repeated) > 0 {
			survey.Violations = repeated
			break
		}
	}
	return survey
}

// walk asks each member as soon as it hears of it, so that a frozen one holds up
// nobody behind it.
func (m *Member) walk(ctx context.Context, s *seat) []View {
	var (
		mu      sync.Mutex
		views   []View
		asked   = map[chord.ID]bool{s.self.ID: true}
		calls   sync.WaitGroup
		permits = make(chan struct{}, surveyCalls)
		visit   func(View, []Peer)
	)
	visit = func(v View, hints []Peer) {
		mu.Lock()
		defer mu.Unlock()
		views = append(views, v)
		for _, p := range slices.Concat(v.Successors, []Peer{v.Predecessor}, v.Fingers, hints) {
			if p.IsZero() || asked[p.ID] {
				continue
			}
			asked[p.ID] = true
			calls.Go(func() {
				permits <- struct{}{}
				v, err := m.describe(ctx, s, p)
				<-permits
				if err == nil {
					visit(v, nil)
				}
			})
		}
	}
	visit(m.View(), slices.Concat(s.charter.peers(), s.node.Remembered()))
	calls.Wait()
	slices.SortFunc(views, func(a, b View) int { return cmp.Compare(a.Self.ID, b.Self.ID) })
	return views
}

func (m *Member) describe(ctx context.Context, s *seat, p Peer) (v View, err error) {
	net := m.network(ctx, s)
	if m.silence.has(p) {
		net.timeout = m.config.Timeout / 4
	}
	err = net.call(ctx, p, func(ctx context.Context, c ringpb.RingClient) error {
		reply, err := c.Describe(ctx, net.header(p))
		if err != nil {
			return err
		}
		var d decoder
		state, fingers := d.state(reply.State, p, s.charter.Successors), d.peers(reply.Fingers)
		v = View{NodeID: reply.Node, Restarted: reply.Restarted}
		_, v.Founder = s.charter.founder(v.NodeID)
		v.fill(state, fingers)
		return d.err
	})
	return v, err
}

// judge evaluates the paper's global properties on one walk.
func judge(charter Charter, views []View) Survey {
	survey := Survey{Members: views, BaseSize: len(charter.Founders)}
	var net chord.Network
	founders := map[uint64]bool{}
	for _, v := range views {
		n := chord.Node{ID: v.Self.ID, Predecessor: chord.Pointer{ID: v.Predecessor.ID, Valid: !v.Predecessor.IsZero()}}
		for _, p := range v.Successors {
			n.Successors = append(n.Successors, p.ID)
		}
		net.Nodes = append(net.Nodes, n)
		if v.Founder {
			founders[v.NodeID] = true
			net.Base = append(net.Base, n.ID)
			if v.Restarted {
				survey.RestartedFounders = append(survey.RestartedFounders, v.Self)
			}
		}
	}
	_, appendages := net.Members()
	for i := range views {
		_, views[i].Appendage = slices.BinarySearch(appendages, views[i].Self.ID)
	}
	for _, conjunct := range net.Violations() {
		survey.Violations = append(survey.Violations, string(conjunct))
	}
	survey.Ideal, survey.Valid = net.Ideal(), len(survey.Violations) == 0
	survey.BaseLive, survey.Principals = len(founders), len(net.Principals())
	survey.Covered = survey.Valid && (survey.BaseLive == survey.BaseSize || survey.Principals > charter.Successors)
	return survey
}
