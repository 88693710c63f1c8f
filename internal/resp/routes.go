package resp

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/report"
)

// Cluster tells cluster-aware clients where shards are led.
type Cluster interface {
	// Routes returns a fresh route for each shard, or those that it has when ctx ends.
	Routes(ctx context.Context) ([]report.Route, error)
	// Leads reports whether this node leads the shard. It does not block.
	Leads(shard int) bool
}

const (
	lookLasts    = 200 * time.Millisecond
	lookTimeout  = 2 * time.Second // which it takes whenever a shard has no leader
	lookPatience = 200 * time.Millisecond
)

// routes lets a crowd of clients share one look at the ring.
type routes struct {
	mu            sync.Mutex
	current, last *look // last has ended, and may be current
}

// look is one call of Cluster.Routes.
type look struct {
	began time.Time
	done  chan struct{}

	ended   time.Time
	leaders []report.Endpoint // by shard; zero if unknown
	err     error
}

// look returns a look that is fresh or under way, and the last one to end, if any.
func (s *Server) look() (current, last *look) {
	r := &s.routes
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.current == nil || r.current == r.last && time.Since(r.last.ended) >= lookLasts {
		l := &look{began: time.Now(), done: make(chan struct{})}
		r.current = l
		s.serving.Go(func() {
			defer close(l.done)
			l.leaders, l.err = findLeaders(s.config)
			r.mu.Lock()
			defer r.mu.Unlock()
			l.ended, r.last = time.Now(), l
		})
	}
	return r.current, r.last
}

func findLeaders(config Config) ([]report.Endpoint, error) {
	layout, err := config.Backend.Layout()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), lookTimeout)
	defer cancel()
	found, err := config.Cluster.Routes(ctx)
	if err != nil {
		return nil, fmt.Errorf("%w: cannot find the leaders: %s", kv.ErrUnavailable, err.Error())
	}
	leaders := make([]report.Endpoint, layout.Shards())
	for _, route := range found {
		if len(route.Nodes) > 0 {
			leaders[route.Shard] = route.Nodes[0]
		}
	}
	return leaders, nil
}

// leaders waits for a fresh look.
func (s *Server) leaders() ([]report.Endpoint, error) {
	l, _ := s.look()
	<-l.done
	return l.leaders, l.err
}

// recentLeaders is for commands, which one shard without a leader must not hold
// up. It makes do with the look before, or returns nil.
func (s *Server) recentLeaders() []report.Endpoint {
	l, last := s.look()
	if l == last {
		return l.leaders
	}
	select {
	case <-l.done:
		return l.leaders
	case <-time.After(lookPatience - time.Since(l.began)):
	}
	if last != nil && l.began.Sub(last.ended) < lookTimeout {
		return last.leaders
	}
	return nil
}
