//go:build system

package web_test

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/report"
	"github.com/chordal/chordal/internal/web"
)

// idealSurvey makes up the survey of a healthy ring with r = 3. Its identifiers
// are plain hashes, which crowd together more than a real ring's do.
func idealSurvey(members, shards int, addressFormat string) report.Ring {
	peers := make([]report.Peer, members)
	for i := range peers {
		address := fmt.Sprintf(addressFormat, i+1)
		peers[i] = report.Peer{ID: fmt.Sprintf("%x", sha256.Sum256([]byte(address)))[:16], Address: address}
	}
	founders := slices.Clone(peers[:4])
	slices.SortFunc(peers, func(a, b report.Peer) int { return strings.Compare(a.ID, b.ID) })
	at := func(i int) report.Peer { return peers[(i+members)%members] }

	ring := report.Ring{
		Ideal: true, Valid: true, Covered: true, Successors: 3, Replicas: 3, Principals: members,
		Base: report.Base{Size: 4, Live: 4}, Shards: report.Shards{Total: shards, Available: shards},
		Verdict: report.Healthy, Reason: "the ring is ideal and every shard is fully replicated",
	}
	for i, p := range peers {
		n := report.Node{
			ID: p.ID, Address: p.Address, Member: true, Founder: slices.Contains(founders, p),
			Predecessor: new(at(i - 1)), Successors: []report.Peer{at(i + 1), at(i + 2), at(i + 3)},
		}
		for step := 2; step < members; step *= 2 {
			n.Fingers = append(n.Fingers, at(i+step))
		}
		ring.Members = append(ring.Members, n)
	}
	layout, _ := keyspace.NewLayout(shards)
	for s := range shards {
		home := successorIndex(ring, layout.End(s))
		ring.ShardList = append(ring.ShardList, report.Shard{
			Shard: s, Start: layout.Start(s).String(), End: layout.End(s).String(), State: report.ShardHealthy,
			Leader: new(at(home)), Replicas: []report.Peer{at(home), at(home + 1), at(home + 2)},
		})
		ring.Members[home].Leads++
		for i := range 3 {
			holder := &ring.Members[(home+i)%members]
			holder.Replicas++
			holder.Bytes += 3 << 20
		}
	}
	return ring
}

func successorIndex(ring report.Ring, position chord.ID) int {
	return max(0, slices.IndexFunc(ring.Members, func(n report.Node) bool { return n.ID >= position.String() }))
}

// damaged is a survey of 12 in which member 7 has just died, 3 has just joined,
// and there are shards in every state.
func damaged(ring report.Ring) report.Ring {
	m := slices.Clone(ring.Members)
	m[3].Appendage, m[3].Predecessor = true, nil
	m[2].Successors, m[1].Successors = m[3].Successors, append(m[1].Successors[:1:1], m[3].Successors[:2]...)
	ring.Members = slices.Delete(m, 7, 8)
	ring.ShardList = slices.Clone(ring.ShardList)
	for i, state := range []string{report.ShardMisplaced, report.ShardUnderReplicated, report.ShardUnavailable} {
		for s := range 6 - 2*i {
			ring.ShardList[10+14*i+s].State = state
		}
	}
	ring.Shards.Available -= 2
	ring.Ideal, ring.Valid, ring.Covered, ring.Principals, ring.Base.Live = false, false, false, 10, 3
	ring.Violations = []string{"BaseNotSkipped"}
	ring.Verdict, ring.Reason = report.NeedsAttention, "2 shards have lost their majority; run `chordal recover`"
	ring.Notes = []string{"a founder has restarted"}
	return ring
}

// halving makes up a lookup from the first member that halves the distance at each hop.
func halving(ring report.Ring, key string) report.Lookup {
	peer := func(i int) report.Peer { return report.Peer{ID: ring.Members[i].ID, Address: ring.Members[i].Address} }
	layout, _ := keyspace.NewLayout(ring.Shards.Total)
	position := keyspace.Position([]byte(key))
	shard := ring.ShardList[layout.ShardAt(position)]
	target := successorIndex(ring, position)
	path := []report.Peer{peer(0)}
	for left := target / 2; left > 0; left /= 2 {
		path = append(path, peer(target-left))
	}
	return report.Lookup{
		Position: position.String(), Successor: peer(target), Path: path, Hops: len(path) - 1,
		Shard: shard.Shard, Replicas: shard.Replicas, Leader: shard.Leader,
	}
}

// A stage serves the dashboard over surveys that a test makes up, for the
// states that real nodes cannot be held in.
type stage struct {
	*httptest.Server
	survey atomic.Pointer[report.Ring] // nil: the node has not joined
	key    atomic.Pointer[string]      // the last one looked up
}

func newStage(t *testing.T, first report.Ring) *stage {
	s := &stage{}
	s.survey.Store(&first)
	mux := http.NewServeMux()
	route := func(pattern string, answer func(report.Ring, *http.Request) any) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			var body any = map[string]string{"code": "unavailable", "message": "waiting for 127.0.0.1:7401"}
			if ring := s.survey.Load(); ring != nil {
				body = answer(*ring, r)
			} else {
				w.WriteHeader(http.StatusServiceUnavailable)
			}
			_ = json.NewEncoder(w).Encode(body)
		})
	}
	mux.Handle("/", web.Handler())
	route("/v1/ring", func(ring report.Ring, _ *http.Request) any { return ring })
	route("/v1/node", func(ring report.Ring, _ *http.Request) any { return ring.Members[0] })
	route("/v1/lookup/", func(ring report.Ring, r *http.Request) any {
		key := r.URL.Query().Get("key")
		s.key.Store(&key)
		return halving(ring, key)
	})
	s.Server = httptest.NewServer(mux)
	t.Cleanup(s.Close)
	return s
}
