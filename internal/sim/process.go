package sim

import (
	"iter"
	"time"
)

// process is a coroutine, which lets package overlay's blocking code wait for
// simulated time. Only one runs at a time, so runs are deterministic. Only
// operations in progress have one, so nodes at rest cost no stack.
type process struct {
	clock   *clock
	task    func(*process)
	yield   func(struct{}) bool
	resume  func()
	stop    func()
	stopped bool

	query  query  // the latest that it has sent alone
	arrive func() // query.arrive, bound once
}

// spawn runs task until it first sleeps.
func (c *clock) spawn(task func(*process)) {
	if len(c.idle) == 0 {
		p := &process{clock: c}
		next, stop := iter.Pull(p.serve)
		p.resume, p.stop, p.arrive = func() { next() }, stop, p.query.arrive
		c.all, c.idle = append(c.all, p), append(c.idle, p)
	}
	p := c.idle[len(c.idle)-1]
	c.idle = c.idle[:len(c.idle)-1]
	p.task = task
	p.resume()
}

func (p *process) serve(yield func(struct{}) bool) {
	p.yield = yield
	for !p.stopped {
		p.task(p)
		p.task = nil
		p.clock.idle = append(p.clock.idle, p)
		p.stopped = p.stopped || !yield(struct{}{})
	}
}

// sleepUntil returns at once after the clock has been closed.
func (p *process) sleepUntil(t time.Duration) { p.sleepThrough(t, p.resume) }

// sleepThrough schedules an event, which must see to it that the process is resumed.
func (p *process) sleepThrough(t time.Duration, event func()) {
	if !p.stopped {
		p.clock.after(t-p.clock.now, event)
		p.stopped = !p.yield(struct{}{})
	}
}

// close lets every process run to its end.
func (c *clock) close() {
	for i := 0; i < len(c.all); i++ {
		c.all[i].stop()
	}
}
