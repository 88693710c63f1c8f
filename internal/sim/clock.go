package sim

import "time"

// The wheel has a bucket for each grain of the next few seconds. A large ring has
// three timers a node, and one heap of them all would miss the cache at every level.
const (
	grain   = time.Millisecond
	buckets = 4096
)

// clock runs events in order of time, and then of scheduling.
type clock struct {
	now    time.Duration
	serial uint64

	current int64           // the grain that soon reaches to
	soon    eventHeap       // due in that grain or before it
	wheel   [buckets]*entry // due in the grains after it, in no order
	onWheel int
	spare   *entry    // the latest to be emptied come first, since the cache has them
	distant eventHeap // were beyond the wheel when they were scheduled

	idle []*process
	all  []*process
}

type event struct {
	at     time.Duration
	serial uint64
	do     func()
}

type entry struct {
	event
	next *entry
}

func (e event) before(f event) bool { return e.at < f.at || e.at == f.at && e.serial < f.serial }

func (e event) grain() int64 { return int64(e.at / grain) }

func (c *clock) after(d time.Duration, do func()) {
	c.serial++
	switch e := (event{c.now + max(d, 0), c.serial, do}); {
	case e.grain() <= c.current:
		c.soon.push(e)
	case e.grain() < c.current+buckets:
		if c.spare == nil {
			c.spare = new(entry)
		}
		added, bucket := c.spare, &c.wheel[e.grain()%buckets]
		c.spare = added.next
		*added, *bucket = entry{e, *bucket}, added
		c.onWheel++
	default:
		c.distant.push(e)
	}
}

// step runs the next event, if it is due by the deadline.
func (c *clock) step(deadline time.Duration) bool {
	for last := int64(deadline / grain); len(c.soon) == 0 && c.current < last; {
		c.turn(last)
	}
	if len(c.soon) == 0 || c.soon[0].at > deadline {
		c.now = deadline
		return false
	}
	next := c.soon.pop()
	c.now = next.at
	next.do()
	return true
}

// turn moves on by a grain, or by more if they are all empty, but not past the last.
func (c *clock) turn(last int64) {
	if c.current++; c.onWheel == 0 {
		if c.current = last; len(c.distant) > 0 {
			c.current = min(last, c.distant[0].grain())
		}
	}
	for bucket := &c.wheel[c.current%buckets]; *bucket != nil; c.onWheel-- {
		taken := *bucket
		c.soon.push(taken.event)
		*bucket = taken.next
		*taken, c.spare = entry{next: c.spare}, taken
	}
	for len(c.distant) > 0 && c.distant[0].grain() <= c.current {
		c.soon.push(c.distant.pop())
	}
}

// eventHeap is written out because container/heap allocates for each of a large
// run's hundred million events.
type eventHeap []event

func (h *eventHeap) push(e event) {
	*h = append(*h, e)
	events, i := *h, len(*h)-1
	for ; i > 0 && e.before(events[(i-1)/2]); i = (i - 1) / 2 {
		events[i] = events[(i-1)/2]
	}
	events[i] = e
}

func (h *eventHeap) pop() event {
	events, n := *h, len(*h)-1
	first, last, i := events[0], events[n], 0
	for child := 1; child < n; i, child = child, 2*child+1 {
		if child+1 < n && events[child+1].before(events[child]) {
			child++
		}
		if !events[child].before(last) {
			break
		}
		events[i] = events[child]
	}
	events[i], events[n] = last, event{}
	*h = events[:n]
	return first
}
