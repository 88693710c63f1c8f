package storage

import (
	"testing"
	"time"
)

func TestOnlyRecentMegabytesExcuseASlowWrite(t *testing.T) {
	var p pace
	start := time.Now()
	for _, step := range []struct {
		at      time.Duration
		written int64
		want    time.Duration // for 8 MiB more
	}{
		{0, 0, time.Second},
		{0, 32 << 20, 5 * time.Second},
		{3 * time.Second, 0, 2 * time.Second},
		{time.Minute, 0, time.Second},
		{time.Minute, 1 << 30, maxArrears},
		{time.Minute + maxArrears, 0, time.Second},
	} {
		now := start.Add(step.at)
		if p.add(now, step.written); p.needs(now, 8<<20) != step.want {
			t.Errorf("%+v: got %v", step, p.needs(now, 8<<20))
		}
	}
}
