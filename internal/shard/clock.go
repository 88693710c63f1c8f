package shard

import (
	"slices"

	"github.com/chordal/chordal/internal/wire/storepb"
)

// clock is a replica's running estimate of shard time: the node's monotonic
// clock plus an offset that only rises. It rises to the stamps in the log, and
// to wall time that a majority of the voters has reached. So shard time never
// goes back and never stops, and one wrong wall clock cannot move it.
type clock struct {
	offset int64
	set    bool
}

// reach makes the clock read at least t at an uptime.
func (c *clock) reach(t, uptime int64) {
	if !c.set || t-uptime > c.offset {
		c.offset, c.set = t-uptime, true
	}
}

// now is the time that a leader stamps on entries.
func (r *replica) now() int64 { return r.host.Network.Uptime() + r.clock.offset }

// followWallClocks moves the clock up to the latest time that a majority vouches for.
func (r *replica) followWallClocks() {
	network := r.host.Network
	uptime := network.Uptime()
	var few [8]int64
	walls, voters := few[:0], 0
	for _, m := range r.machine.group.Members {
		if m.Role == storepb.Role_ROLE_LEARNER {
			continue
		}
		if voters++; m.Replica == r.id {
			walls = append(walls, network.Wall().UnixMilli())
		} else if offset, ok := r.peers[m.Replica].WallOffset(); ok {
			walls = append(walls, uptime+offset)
		}
	}
	if majority := voters/2 + 1; len(walls) >= majority {
		slices.Sort(walls)
		r.clock.reach(walls[len(walls)-majority], uptime)
	}
}
