package resp

import (
	"fmt"

	"github.com/chordal/chordal/internal/kv"
)

// A batch runs in waves. A wave sends each shard one request, and ends when all
// have answered, so a shard sees a connection's ops in order.
//
// Nobody knows the size of a reply beforehand, so each op is offered room by the
// size of recent ones. An op that needs more does not run, nor do those behind it
// in its shard; they go in the next wave, once the memory is there. Most batches
// take one wave.

const (
	freeRoom   = kv.FreeBytes / 2 // offered without asking the account
	waveRoom   = 4 << 20          // offered to a wave, beyond its first op
	maxTypical = 128 << 10
	entryRoom  = 128 // for each key of an MGET, beside its value
)

// lane is one shard's request in a wave.
type lane struct {
	batch   *batch
	account *kv.Account
	shard   int
	ops     []kv.Op
	steps   []*step
	bytes   int
	room    int
	weight  int
	done    func([]kv.Result, error) // finish, bound once

	results []kv.Result
	err     error
}

func (l *lane) finish(results []kv.Result, err error) {
	l.results, l.err = results, err
	l.account.Finish(l.weight)
	l.batch.running.Done()
}

func (b *batch) lane(shard int) *lane {
	if l := b.laneOf[shard]; l != nil {
		return l
	}
	if b.laneOf == nil {
		b.laneOf = map[int]*lane{}
	}
	if len(b.laneOf) == len(b.lanes) {
		l := &lane{batch: b}
		l.done = l.finish
		b.lanes = append(b.lanes, l)
	}
	l := b.lanes[len(b.laneOf)]
	l.shard, b.laneOf[shard] = shard, l
	return l
}

func (c *conn) runWave(b *batch) {
	c.plan(b)
	lanes := b.lanes[:len(b.laneOf)]
	clear(b.laneOf)
	for i, l := range lanes {
		l.account, l.weight = c.account, l.bytes
		if l.room > freeRoom {
			l.weight += l.room
		}
		// A thousand pipelines would put so many requests in the store that all
		// ran out of time there. Better that they wait here, but for one each.
		if i > 0 {
			l.weight = max(l.weight, kv.MinPaced)
		}
		err := c.ctx.Err()
		if err == nil {
			err = c.account.Admit(c.ctx, l.weight)
		}
		if err != nil {
			l.err = fmt.Errorf("%w: %w", kv.ErrUnavailable, err)
			continue
		}
		b.running.Add(1)
		c.server.config.Backend.Submit(l.shard, l.ops, l.done)
	}
	b.running.Wait()
	c.typical /= 2
	for _, l := range lanes {
		c.collect(b, l)
		clear(l.ops)
		if cap(l.ops) > 64 { // or each lane would keep the most that it ever carried
			l.ops, l.steps = nil, nil
		}
		*l = lane{batch: b, done: l.done, ops: l.ops[:0], steps: l.steps[:0]}
	}
}

// plan puts the next steps in lanes, as far as there is room for their results.
func (c *conn) plan(b *batch) {
	steps, finished := b.waiting(), b.resultBytes()
	share := max(c.typical, freeRoom/len(steps), 1)
	wish := func(s *step) int {
		if keys := len(s.op.Args); keys > 0 {
			return max(share, keys*(c.typical+entryRoom))
		}
		return share
	}
	wanted := 0
	for i := range steps {
		if s := &steps[i]; !s.done && s.op.TakesRoom() {
			wanted += max(s.room, wish(s))
		}
	}
	allowed := max(freeRoom, min(wanted, waveRoom-finished))
	if !c.tryHold(b.base + finished + allowed - freeRoom) {
		allowed = freeRoom
	}
	offered := 0
	for i := range steps {
		s, room := &steps[i], 0
		if s.done {
			continue
		}
		if s.op.TakesRoom() {
			if room = max(s.room, min(wish(s), allowed)); offered > 0 && offered+room > allowed {
				break
			}
		}
		l := b.lane(s.shard)
		offered, l.room, l.bytes = offered+room, l.room+room, l.bytes+s.op.Size()
		if room > 0 {
			s.op.Room = int64(l.room)
		}
		l.ops, l.steps = append(l.ops, s.op), append(l.steps, s)
	}
	if offered > allowed {
		// Wait with empty hands: many clients, each holding part of its need, would crowd out the rest.
		c.hold(b.base + finished)
		c.hold(b.base + finished + offered)
	}
}

// collect gives a lane's steps their results.
func (c *conn) collect(b *batch, l *lane) {
	if l.err == nil && !answers(l.results, l.ops) {
		l.err = fmt.Errorf("%w: shard %d answered with the wrong number of results", kv.ErrUnknown, l.shard)
	}
	if l.err != nil {
		for _, s := range l.steps {
			s.done, s.err = true, l.err
		}
		// The shard's later steps would only wait as long again, or overtake these.
		for i, steps := 0, b.waiting(); i < len(steps); i++ {
			if s := &steps[i]; !s.done && s.shard == l.shard {
				s.done, s.err = true, errBehind
			}
		}
		return
	}
	for i, r := range l.results {
		s, size := l.steps[i], r.Size()
		switch r.Status {
		case kv.NeedsRoom:
			s.room = kv.RoomFor(r.N, s.room)
			size = s.room
		case kv.OK, kv.Unmet:
			s.done, s.result = true, r
		default:
			s.done, s.err = true, r.Status
		}
		size /= max(1, len(s.op.Args))
		c.typical = max(c.typical, min(size+size/8, maxTypical))
	}
}

var errBehind = fmt.Errorf("%w: an earlier command for its shard failed", kv.ErrUnavailable)

// answers reports whether results have the shape that ops call for.
func answers(results []kv.Result, ops []kv.Op) bool {
	if len(results) == 0 || len(results) > len(ops) {
		return false
	}
	for i := range results {
		if ops[i].Code == kv.GetMany && results[i].Status <= kv.Unmet && len(results[i].Entries) != len(ops[i].Args) {
			return false
		}
	}
	return true
}
