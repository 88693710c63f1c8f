package shard

import (
	"testing"
	"time"
)

func TestAHungReadMakesTheNodeStepAside(t *testing.T) {
	p := newPuppet(t)
	await := func(stalled bool) {
		for deadline := time.Now().Add(time.Minute); p.Stalled() != stalled; time.Sleep(10 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Errorf("stalled never became %v", stalled)
				return
			}
		}
	}
	p.replica().do(func() { // as a read would, it holds the lock
		p.spawn(p.runTicker)
		if await(true); p.Stalled() && p.read(Witness{})() {
			t.Error("it served a read")
		}
	})
	await(false)
}
