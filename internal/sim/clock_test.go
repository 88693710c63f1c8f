package sim

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestClockRunsEventsInOrderWhereverItKeepsThem(t *testing.T) {
	random, c := rand.New(rand.NewPCG(1, 0)), new(clock)
	pause := func() time.Duration {
		scales := []time.Duration{1, grain / 4, grain, grain * buckets / 4, time.Hour}
		return time.Duration(random.IntN(6)) * scales[random.IntN(len(scales))]
	}
	const events = 20_000
	var last event
	var ran int
	var schedule func()
	schedule = func() {
		d := pause()
		e := event{at: c.now + d, serial: c.serial + 1}
		c.after(d, func() {
			if ran++; c.now != e.at || !last.before(e) {
				t.Fatalf("%+v ran at %v, after %+v", e, c.now, last)
			}
			if last = e; c.serial < events {
				schedule()
			}
		})
	}
	for ran < events || ran < int(c.serial) {
		if c.serial < events {
			schedule()
		} else if c.now > last.at+100*time.Hour {
			t.Fatalf("%d of %d events ran", ran, c.serial)
		}
		deadline := c.now + pause()
		for c.step(deadline) {
			if c.now > deadline {
				t.Fatalf("an event ran at %v, past %v", c.now, deadline)
			}
		}
	}
}
