package sim

import (
	"iter"
	"time"
)

// clock runs events in order of time, and then of scheduling.
type clock struct {
	now    time.Duration
	events []event // a binary heap
	serial uint64
	idle   []*process
	all    []*process
}

type event struct {
	at     time.Duration
	serial uint64
	do     func()
}

func (e event) before(f event) bool { return e.at < f.at || e.at == f.at && e.serial < f.serial }

// after schedules an event. The heap is written out because container/heap
// allocates for each of a large run's hundred million events.
func (c *clock) after(d time.Duration, do func()) {
	c.serial++
	e := event{c.now + max(d, 0), c.serial, do}
	c.events = append(c.events, e)
	i := len(c.events) - 1
	for ; i > 0 && e.before(c.events[(i-1)/2]); i = (i - 1) / 2 {
		c.events[i] = c.events[(i-1)/2]
	}
	c.events[i] = e
}

// step runs the next event, if it is due by the deadline.
func (c *clock) step(deadline time.Duration) bool {
	if len(c.events) == 0 || c.events[0].at > deadline {
		c.now = deadline
		return false
	}
	next, n := c.events[0], len(c.events)-1
	last, i := c.events[n], 0
	for child := 1; child < n; i, child = child, 2*child+1 {
		if child+1 < n && c.events[child+1].before(c.events[child]) {
			child++
		}
		if !c.events[child].before(last) {
			break
		}
		c.events[i] = c.events[child]
	}
	c.events[i], c.events[n] = last, event{}
	c.events = c.events[:n]
	c.now = next.at
	next.do()
	return true
}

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
}

// spawn runs task until it first sleeps.
func (c *clock) spawn(task func(*process)) {
	if len(c.idle) == 0 {
		p := &process{clock: c}
		next, stop := iter.Pull(p.serve)
		p.resume, p.stop = func() { next() }, stop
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
func (p *process) sleepUntil(t time.Duration) {
	if !p.stopped {
		p.clock.after(t-p.clock.now, p.resume)
		p.stopped = !p.yield(struct{}{})
	}
}

// close lets every process run to its end.
func (c *clock) close() {
	for i := 0; i < len(c.all); i++ {
		c.all[i].stop()
	}
}
