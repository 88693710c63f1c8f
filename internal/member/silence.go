package member

import (
	"sync"
	"time"

	"github.com/chordal/chordal/chord"
)

const maxSilent = 1024

// silence records which peers did not answer their last query. It keeps the log
// quiet and spares users timeouts. Maintenance never consults it.
type silence struct {
	mu    sync.Mutex
	peers map[chord.ID]lapse
}

type lapse struct {
	at       time.Time
	timedOut bool
}

// note records a query in vain, and reports whether the peer answered the last.
func (s *silence) note(p Peer, timedOut bool) (news bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.peers == nil {
		s.peers = map[chord.ID]lapse{}
	}
	_, known := s.peers[p.ID]
	s.peers[p.ID] = lapse{time.Now(), timedOut}
	if len(s.peers) > maxSilent {
		oldest := p.ID
		for id, l := range s.peers {
			if l.at.Before(s.peers[oldest].at) {
				oldest = id
			}
		}
		delete(s.peers, oldest)
	}
	return !known
}

// end records an answer, and reports whether the peer had been silent.
func (s *silence) end(p Peer) (news bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, news = s.peers[p.ID]
	delete(s.peers, p.ID)
	return news
}

func (s *silence) has(p Peer) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, silent := s.peers[p.ID]
	return silent
}

func (s *silence) timedOutWithin(p Peer, d time.Duration) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.peers[p.ID]
	return l.timedOut && time.Since(l.at) < d
}
