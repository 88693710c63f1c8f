package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/node"
	"github.com/chordal/chordal/internal/node/nodetest"
	"github.com/chordal/chordal/internal/report"
)

type kind struct {
	name    string
	weight  int
	inflict func(*fault)
}

var kinds = []kind{
	{"kill", 3, down((*nodetest.Machine).Kill)},
	{"power cut", 3, down((*nodetest.Machine).PowerOff)},
	{"power cut with torn writes", 2, down((*nodetest.Machine).Tear)},
	{"clean stop", 2, down((*nodetest.Machine).Stop)},
	{"power cut of several nodes", 2, blackout},
	{"freeze", 4, freeze},
	{"disk stall", 2, stall},
	{"disk stall, then power cut", 2, stallAndCut},
	{"partition", 4, partition},
	{"one-way partition", 3, oneWay},
	{"non-transitive partition", 3, bridge},
	{"clock jump", 3, jump},
	{"join", 3, join},
	{"leave", 2, leave},
	{"wipe", 2, wipe},
	{"new address", 1, move},
	{"outage under heavy writes", 1, fallBehind},
}

func drawKind(rng *rand.Rand) kind {
	var urn []kind
	for _, k := range kinds {
		for range k.weight {
			urn = append(urn, k)
		}
	}
	return urn[rng.IntN(len(urn))]
}

func down(end func(*nodetest.Machine)) func(*fault) {
	return func(f *fault) {
		for _, m := range f.take(1) {
			end(m)
			f.last()
			f.start(m)
		}
	}
}

// blackout stalls the disks for a moment first, so that there is something to lose.
func blackout(f *fault) {
	f.length /= 4
	machines := f.take(2 + f.rng.IntN(len(f.ring.Machines)))
	var resumes []func()
	for _, m := range machines {
		resumes = append(resumes, m.Stall())
	}
	time.Sleep(2 * callEvery)
	f.ring.PowerOff(machines...)
	for _, resume := range resumes {
		resume()
	}
	f.last()
	f.start(machines...)
}

func freeze(f *fault) {
	for _, m := range f.take(1 + f.rng.IntN(5)/4) {
		defer m.Freeze()()
	}
	f.last()
}

func stall(f *fault) {
	for _, m := range f.take(1) {
		defer m.Stall()()
	}
	f.last()
}

func stallAndCut(f *fault) {
	for _, m := range f.take(1) {
		resume := m.Stall()
		f.last()
		m.PowerOff()
		resume()
		f.start(m)
	}
}

// split returns a minority or half of the members, and the rest.
func (f *fault) split() (few, rest []*nodetest.Machine) {
	all := f.members()
	n := 1 + f.rng.IntN(len(all)/2)
	f.begin(all[:n]...)
	return all[:n], all[n:]
}

func partition(f *fault) {
	few, rest := f.split()
	defer f.cut(few, rest)()
	defer f.cut(rest, few)()
	f.last()
}

func oneWay(f *fault) {
	from, to := f.split()
	if f.rng.IntN(2) == 0 {
		from, to = to, from
	}
	defer f.cut(from, to)()
	f.last()
}

// bridge is a partition with one node that both sides can reach.
func bridge(f *fault) {
	few, rest := f.split()
	defer f.cut(few, rest[1:])()
	defer f.cut(rest[1:], few)()
	f.last()
}

// jump sets clocks wrong, and then right. Now and then it takes a majority, which moves shard time.
func jump(f *fault) {
	all := f.members()
	machines := all[:1+f.rng.IntN(len(all))*f.rng.IntN(2)]
	f.begin(machines...)
	for _, m := range machines {
		size := []time.Duration{time.Second, 10 * time.Second, 24 * time.Hour}[f.rng.IntN(3)]
		m.Skew(between(f.rng, -size, size))
		defer m.Skew(0)
	}
	f.last()
}

const maxMembers = 7

func join(f *fault) {
	if len(f.members()) >= maxMembers {
		return
	}
	through := f.others(nil)
	m := f.ring.Add()
	m.Join = through
	f.begin(m)
	f.start(m)
	f.equip(m)
}

// leave is called off if it outlasts the other faults by long.
func leave(f *fault) {
	for _, m := range f.take(1) {
		ctx, cancel := context.WithTimeout(context.Background(), 4*actLength)
		var err error
		f.aside(func() { err = m.Node().Leave(ctx, func(report.Leave) {}) })
		cancel()
		f.ring.Logger().Info("LEAVE", "error", err)
		switch {
		case err == nil:
			f.counts["leaves completed"]++
		case errors.Is(err, node.ErrRefused):
			f.counts["leaves refused"]++
		case !errors.Is(err, kv.ErrUnavailable) && !errors.Is(err, context.DeadlineExceeded):
			f.t.Errorf("%s leaving: %v", m.Address(), err)
		}
	}
}

// wipe is the only fault that destroys a disk. One between two healthy rings
// leaves every shard a majority of its disks, which is all that the store asks.
func wipe(f *fault) {
	if f.wiped {
		return
	}
	for _, m := range f.take(1) {
		f.wiped = true
		m.Kill()
		m.Wipe()
		f.last()
		if m.Base == nil || f.rng.IntN(2) == 0 {
			m.Base, m.Join = nil, f.others(m)
		}
		f.start(m)
	}
}

func move(f *fault) {
	for _, m := range f.take(1) {
		m.Kill()
		f.last()
		if !f.isCut(m) { // a cut is mended by address
			m.Move()
			m.Base, m.Join = nil, f.others(m)
		}
		f.start(m)
	}
}

// fallBehind writes more to one shard than its leader keeps for a silent member,
// which must then catch up by a snapshot.
func fallBehind(f *fault) {
	const writes = 20
	for _, m := range f.take(1) {
		tag := f.tagLedBy(m)
		m.Kill()
		through := f.members()
		f.aside(func() {
			// The leader takes two seconds to give a member up as silent.
			wake := time.After(2500 * time.Millisecond)
			for i, written, deadline := 0, 0, time.Now().Add(actLength); written < writes && time.Now().Before(deadline); i++ {
				if other := through[i%len(through)]; !other.Running() {
					time.Sleep(time.Millisecond)
				} else if f.clients.do(other, fmt.Sprintf("%s%d{%s}", ballastPrefix, written%3, tag), set) == nil {
					written++
				}
			}
			<-wake
			time.Sleep(500 * time.Millisecond) // for the truncation
		})
		f.start(m)
	}
}

// tagLedBy returns a hot key of a shard that a machine leads, or else any hot key.
func (f *fault) tagLedBy(m *nodetest.Machine) (key string) {
	layout, err := m.Layout()
	for i := range hotKeys {
		if key = fmt.Sprint("hot", i); err != nil || m.Node().Leads(layout.ShardOf([]byte(key))) {
			break
		}
	}
	return key
}
