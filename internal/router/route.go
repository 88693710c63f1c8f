package router

import (
	"context"
	"time"

	"github.com/chordal/chordal/internal/shard"
	"github.com/chordal/chordal/internal/wire/storepb"
)

// route is what a router believes about a shard. A wrong belief costs an attempt.
type route struct {
	leader  uint64 // a node id, or 0
	group   *storepb.Descriptor
	offset  int64 // shard time less Uptime, or 0
	foundAt int64
	finding bool
}

func (rt *route) learn(from uint64, reply shard.Reply, now int64) {
	if reply.Leader != 0 || rt.leader == from {
		rt.leader = reply.Leader
	}
	if reply.Now != 0 {
		rt.offset = reply.Now - now
	}
}

// shardTime estimates a shard's time. If this node's clock is too far off, the
// leader refuses the first attempt and says what time it is.
func (r *Router) shardTime(index int, now int64) int64 {
	if offset := r.routes[index].offset; offset != 0 {
		return now + offset
	}
	return r.network.Wall().UnixMilli()
}

func (r *Router) canReach(node uint64) bool {
	if node == r.network.Self.Id {
		return true
	}
	p := r.network.Peer(node)
	return p != nil && p.Data.Up()
}

// choose returns the node for a call's next attempt, or 0. When no leader is
// known or within reach, it takes the shard's other members in turn and asks
// them to relay, since they may know better or have a link that this node lacks.
func (r *Router) choose(c *call, now int64) (node uint64, relay bool) {
	rt := &r.routes[c.Shard]
	hint := c.hint
	c.hint = 0
	for _, node := range [...]uint64{hint, r.host.Leader(c.Shard), rt.leader} {
		if node != 0 && node != c.shunned && r.canReach(node) {
			return node, false
		}
	}
	if c.origin != nil {
		return 0, false
	}
	r.refresh(c.Shard, now)
	members := rt.group.GetMembers()
	for i := range members {
		node := members[(int(c.attempts)+i)%len(members)].Node.Id
		if node != r.network.Self.Id && (node != c.shunned || len(members) == 1) && r.canReach(node) {
			return node, true
		}
	}
	return 0, false
}

// refresh asks the directory about a shard, unless that was done a moment ago.
func (r *Router) refresh(index int, now int64) {
	rt := &r.routes[index]
	if r.closed || rt.finding || rt.foundAt != 0 && now-rt.foundAt < findEvery {
		return
	}
	rt.finding = true
	r.workers.Go(func() {
		ctx, cancel := context.WithTimeout(r.ctx, giveUpAfter*time.Millisecond)
		defer cancel()
		listing, err := r.find(ctx, index)
		r.mu.Lock()
		defer r.mu.Unlock()
		rt.finding, rt.foundAt = false, r.network.Uptime()
		if err == nil && !rt.group.After(listing.Group) {
			rt.group = listing.Group
			if listing.Leader != 0 {
				rt.leader = listing.Leader
			}
		}
	})
}

// Leader returns the node that last answered for a shard, or that it named, or 0.
func (r *Router) Leader(index int) uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.routes[index].leader
}
