package resp

import (
	"errors"
	"sync"
	"time"

	"github.com/chordal/chordal/internal/kv"
)

const (
	batchSteps = 1024      // a batch runs once it has this many ops
	batchBytes = 256 << 10 // or carries this much
	freeSteps  = 32
	stepCost   = 768 // the memory of an op on its way through a batch
)

// batch is a connection's commands that await their replies.
type batch struct {
	calls    []call
	steps    []step
	answered int // calls
	bytes    int // that the ops carry
	base     int // of the account, for the requests themselves

	lanes   []*lane // a wave uses the first few
	laneOf  map[int]*lane
	running sync.WaitGroup
}

// call is one command. It has a step for each shard that its keys are in.
type call struct {
	command    *command
	arrived    time.Time
	first, end int // its steps
	render     func(*writer, *kv.Result)
	order      []int32 // for MGET across shards: each key's step, from first
}

// step is one op, and what became of it.
type step struct {
	op     kv.Op
	shard  int
	room   int // what it needs, if an attempt has told us
	done   bool
	result kv.Result
	err    error
}

// enqueue adds a command on one key to the batch.
func (c *conn) enqueue(op kv.Op, render func(*writer, *kv.Result)) {
	if !c.acceptable(&op) {
		return
	}
	shard := c.layout.ShardOf(op.Key)
	if c.redirect(shard, op.Key) {
		return
	}
	b := c.openBatch()
	b.steps = append(b.steps, step{op: op, shard: shard})
	c.addCall(call{first: len(b.steps) - 1, render: render}, op.Size())
}

// enqueueMany adds a command on the keys in op.Args, as one op for each shard.
func (c *conn) enqueueMany(op kv.Op, render func(*writer, *kv.Result)) {
	if !c.acceptable(&op) {
		return
	}
	stride := 1
	if op.Code == kv.SetMany {
		stride = 2
	}
	var parts []step
	order, partOf := make([]int32, 0, len(op.Args)/stride), map[int]int32{}
	for i := 0; i < len(op.Args); i += stride {
		shard := c.layout.ShardOf(op.Args[i])
		p, seen := partOf[shard]
		if !seen {
			p = int32(len(parts))
			partOf[shard] = p
			parts = append(parts, step{op: kv.Op{Code: op.Code, Flags: op.Flags}, shard: shard})
		}
		parts[p].op.Args = append(parts[p].op.Args, op.Args[i:i+stride]...)
		order = append(order, p)
	}
	if len(parts) == 1 && c.redirect(parts[0].shard, op.Args[0]) {
		return
	}
	b := c.openBatch()
	first := len(b.steps)
	b.steps = append(b.steps, parts...)
	c.addCall(call{first: first, render: render, order: order}, op.Size()+argOverhead*len(op.Args))
}

// acceptable reports whether op can be sent, and answers it if not.
func (c *conn) acceptable(op *kv.Op) bool {
	err := op.Validate().Err()
	if err == nil && !c.hasLayout {
		c.layout, err = c.server.config.Backend.Layout()
		c.hasLayout = err == nil
	}
	if err != nil {
		c.failWith(err)
	}
	return err == nil
}

func (c *conn) openBatch() *batch {
	if c.batch == nil {
		c.batch = c.server.batches.Get().(*batch)
	}
	return c.batch
}

func (c *conn) addCall(k call, size int) {
	b := c.batch
	k.command, k.arrived, k.end = c.command, c.arrived, len(b.steps)
	b.calls = append(b.calls, k)
	b.bytes += size
	c.queued = true
	// When memory is short, batches are too, and nobody waits.
	blocks := k.end/freeSteps - k.first/freeSteps
	if k.end >= batchSteps || b.bytes >= batchBytes || !c.tryHold(c.held+blocks*freeSteps*stepCost) {
		c.runBatch()
	}
}

// runBatch runs the batch, and gives the writer its replies.
func (c *conn) runBatch() {
	b := c.batch
	if b == nil {
		return
	}
	// The base may include the command being dispatched, so it stays held.
	for b.base = c.held; b.answered < len(b.calls); {
		c.throttle()
		c.runWave(b)
		c.answer(b)
		c.hold(b.base + max(0, b.resultBytes()-freeRoom))
	}
	clear(b.calls)
	clear(b.steps)
	b.calls, b.steps, b.answered, b.bytes = b.calls[:0], b.steps[:0], 0, 0
	c.server.batches.Put(b)
	c.batch = nil
}

// waiting returns the steps of the calls that have no reply yet.
func (b *batch) waiting() []step {
	if b.answered == len(b.calls) {
		return nil
	}
	return b.steps[b.calls[b.answered].first:]
}

func (b *batch) resultBytes() (n int) {
	steps := b.waiting()
	for i := range steps {
		n += steps[i].result.Size()
	}
	return n
}

// answer writes replies up to the first call that is not done.
func (c *conn) answer(b *batch) {
	now := time.Now()
	for ; b.answered < len(b.calls); b.answered++ {
		k := &b.calls[b.answered]
		steps := b.steps[k.first:k.end]
		done, err := verdict(steps)
		if !done {
			return
		}
		result := served
		switch {
		case err != nil:
			var message string
			message, result = c.describe(k.command, err)
			c.out.error(message)
		case len(steps) == 1:
			k.render(&c.out, &steps[0].result)
		default:
			k.render(&c.out, merge(steps, k.order))
		}
		k.command.observe(result, now.Sub(k.arrived))
		clear(steps)
	}
}

// verdict reports whether a call can be answered, and if so its error.
func verdict(steps []step) (done bool, err error) {
	size, ran := 0, false
	done = true
	for i := range steps {
		s := &steps[i]
		size += s.result.Size()
		done = done && s.done
		ran = ran || s.err == nil || errors.Is(s.err, kv.ErrUnknown)
		if s.err != nil {
			err = s.err
		}
	}
	switch writes := steps[0].op.Writes(); {
	case size > kv.MaxResult:
		return true, kv.ResultTooLarge
	case err == nil || writes && !done:
		return done, nil
	case writes && ran && len(steps) > 1:
		return true, kv.Partly(err)
	}
	return true, err
}

// merge joins the results of a call that spans shards.
func merge(steps []step, order []int32) *kv.Result {
	var all kv.Result
	for i := range steps {
		all.N += steps[i].result.N
	}
	if steps[0].op.Code == kv.GetMany {
		all.Entries = make([]kv.Entry, len(order))
		for i, p := range order {
			part := &steps[p].result
			all.Entries[i], part.Entries = part.Entries[0], part.Entries[1:]
		}
	}
	return &all
}
