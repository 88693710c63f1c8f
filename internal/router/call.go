package router

import (
	"fmt"
	"time"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/shard"
)

// call is a request under way, guarded by the router's lock.
type call struct {
	shard.Request
	count int // of operations
	done  func([]kv.Result, error)
	// origin is set in place of done when this node only relays another's attempt.
	origin func(shard.Reply)

	began    int64
	attempts uint64
	open     int // attempts that may yet take effect, or may have
	trouble  trouble
	hint     uint64 // the leader, according to the last refusal
	shunned  uint64 // the node that failed the last attempt

	// The attempt that is out. Between attempts, target is 0.
	target  uint64
	session uint64 // of the lane to target
	sentAt  int64
}

// trouble is why the last attempt failed.
type trouble string

const (
	unreachable trouble = "has no leader that this node can reach; a majority of its replicas may be down or cut off"
	overloaded  trouble = "is overloaded"
	untimely    trouble = "found the request past its deadline"
)

// attempt sends a call to whoever is most likely to lead its shard.
func (r *Router) attempt(c *call) func() {
	now := r.network.Uptime()
	c.attempts++
	target, relay := r.choose(c, now)
	if target == 0 {
		return r.retry(c, unreachable)
	}
	if c.Write && c.open == 0 && c.origin == nil {
		c.Deadline = r.shardTime(c.Shard, now) + shard.Window.Milliseconds()
	}
	attempt := c.attempts
	c.target, c.sentAt, c.session = target, now, 0
	if target == r.network.Self.Id {
		c.open++
		return func() {
			r.host.Serve(&c.Request, func(reply shard.Reply) { r.answered(c.ID, target, attempt, reply) })
		}
	}
	c.session = r.network.Peer(target).Data.Send(func(b []byte) []byte {
		return appendRequest(b, &request{Request: c.Request, attempt: attempt, relay: relay})
	})
	if c.session == 0 {
		return r.retry(c, overloaded)
	}
	c.open++
	return nil
}

// answered takes the reply to an attempt, which need not be the latest.
func (r *Router) answered(id [16]byte, from, attempt uint64, reply shard.Reply) {
	r.mu.Lock()
	var next func()
	if c := r.calls[id]; c != nil {
		next = r.settle(c, from, attempt, reply)
	}
	r.mu.Unlock()
	run(next)
}

func (r *Router) settle(c *call, from, attempt uint64, reply shard.Reply) func() {
	r.routes[c.Shard].learn(from, reply, r.network.Uptime())
	latest := attempt == c.attempts && c.target != 0
	if c.origin != nil {
		if !latest {
			return nil
		}
		delete(r.calls, c.ID)
		return func() { c.origin(reply) }
	}
	if reply.Status == shard.Done {
		if len(reply.Results) > c.count || len(reply.Results) == 0 && c.count > 0 {
			r.network.Refused("malformed")
			return nil
		}
		delete(r.calls, c.ID)
		return func() { c.done(reply.Results, nil) }
	}
	if reply.Status != shard.Interrupted {
		c.open--
	}
	switch {
	case !latest:
		return nil
	case reply.Status == shard.Malformed:
		return r.fail(c, "its shard's leader did not understand the request, and may run an older release")
	case reply.Status == shard.Busy:
		c.hint = reply.Leader
		return r.retry(c, overloaded)
	case reply.Status == shard.Untimely:
		c.hint = reply.Leader
		return r.retry(c, untimely)
	}
	c.hint = reply.Leader
	return r.retry(c, unreachable)
}

// retry ends the attempt that is out, and arranges the next.
func (r *Router) retry(c *call, why trouble) func() {
	c.trouble, c.shunned = why, 0
	if why == unreachable {
		c.shunned = c.target
	}
	c.target = 0
	switch {
	case c.origin != nil || r.closed || r.network.Uptime()-c.began >= giveUpAfter:
		return r.giveUp(c)
	case c.attempts <= 2 && why != overloaded:
		return r.attempt(c)
	}
	time.AfterFunc(time.Duration(min(c.attempts*c.attempts/2+1, maxBackOff))*time.Millisecond, func() {
		r.mu.Lock()
		var next func()
		if r.calls[c.ID] == c {
			next = r.attempt(c)
		}
		r.mu.Unlock()
		run(next)
	})
	return nil
}

// check is the sweep's look at one call.
func (r *Router) check(c *call, now int64) func() {
	leader := r.host.Leader(c.Shard)
	switch waited := now - c.sentAt; {
	case now-c.began >= giveUpAfter:
		return r.giveUp(c)
	case c.target == 0:
		return nil
	case c.target == leader && leader == r.network.Self.Id:
		return nil // it answers, or stops leading and says so
	case waited >= attemptTimeout+perMiB*int64(len(c.Ops)>>20),
		waited >= 2*sweepEvery && leader != 0 && leader != c.target && r.canReach(leader):
		return r.retry(c, unreachable)
	}
	return nil
}

func (r *Router) giveUp(c *call) func() {
	why := c.trouble
	if c.target != 0 || why == "" {
		why = "did not answer in time; it is overloaded, or a majority of its replicas is down or cut off"
	}
	return r.fail(c, fmt.Sprintf("shard %d %s", c.Shard, why))
}

func (r *Router) fail(c *call, why string) func() {
	if r.calls[c.ID] == c {
		delete(r.calls, c.ID)
	}
	kind, status := kv.ErrUnavailable, shard.NotLeader
	if c.Write && c.open > 0 {
		kind, status = kv.ErrUnknown, shard.Interrupted
	}
	if c.origin != nil {
		return func() { c.origin(shard.Reply{Status: status}) }
	}
	return func() { c.done(nil, fmt.Errorf("%w: %s", kind, why)) }
}
