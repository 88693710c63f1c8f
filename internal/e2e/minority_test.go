//go:build system && linux

package e2e

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync"
	"testing"

	"github.com/chordal/chordal/internal/report"
)

// awaitRingOf waits until a node is in a ring of so many, whose members point only to each other.
func awaitRingOf(n *Node, members int) {
	n.t.Helper()
	n.AwaitSurvey(fmt.Sprint("a ring of ", members), members, func(ring report.Ring) bool {
		for i, m := range ring.Members {
			if members > 1 && m.Successors[0].ID != ring.Members[(i+1)%members].ID {
				return false
			}
		}
		return true
	})
}

// checkRefuses checks that a node without a majority serves nothing. It returns
// the keys of the writes that it said did not happen.
func checkRefuses(t testing.TB, n *Node) (refused []string) {
	client := n.Client()
	var mu sync.Mutex
	var calls sync.WaitGroup
	for i := range 12 {
		calls.Go(func() {
			if err := client.Get(context.Background(), fmt.Sprint("counter", i)).Err(); !isRefusal(err) {
				t.Errorf("GET without a majority: %v, want UNAVAILABLE", err)
			}
		})
		calls.Go(func() {
			key := "minority:" + rand.Text() // an earlier write of unknown outcome may yet show
			err := client.Set(context.Background(), key, "written", 0).Err()
			mu.Lock()
			defer mu.Unlock()
			if isRefusal(err) {
				refused = append(refused, key)
			} else if !isUnknown(err) {
				t.Errorf("SET without a majority: %v, want UNAVAILABLE or UNKNOWN", err)
			}
		})
	}
	calls.Wait()
	return refused
}

func checkAbsent(t testing.TB, n *Node, keys []string) {
	t.Helper()
	client := n.Client()
	for _, key := range keys {
		if found, err := client.Exists(context.Background(), key).Result(); found != 0 || err != nil {
			t.Errorf("%s was refused, and now EXISTS gives %d, %v", key, found, err)
		}
	}
}
