package placement

import (
	"sync"
	"time"

	"github.com/chordal/chordal/internal/wire/storepb"
)

// directory is what replicas have lately announced to this node, as a Chord
// successor of their shards. Nothing in it is needed for safety: every
// descriptor was committed, so an old one is only out of date.
type directory struct {
	mu      sync.Mutex
	entries map[uint32]*entry
}

type entry struct {
	group   *storepb.Descriptor
	holders map[uint64]bool // the nodes that have announced this very descriptor
	leader  uint64
	term    uint64
	heardAt time.Time
}

// listingLife is long beside the time between announcements.
const listingLife = 5 * time.Minute

func (d *directory) note(from uint64, l *storepb.Listing) {
	d.mu.Lock()
	defer d.mu.Unlock()
	e := d.entries[l.Group.Shard]
	switch {
	case e == nil || l.Group.Epoch() > e.group.Epoch():
		e = new(entry) // terms of different epochs do not compare
		d.entries[l.Group.Shard] = e
	case e.group.After(l.Group):
		return
	}
	if l.Group.After(e.group) {
		e.group, e.holders = l.Group, map[uint64]bool{}
	}
	e.holders[from], e.heardAt = true, time.Now()
	if l.Leader != 0 && l.Term >= e.term {
		e.leader, e.term = l.Leader, l.Term
	}
}

func (d *directory) listing(shard uint32) *storepb.Listing {
	d.mu.Lock()
	defer d.mu.Unlock()
	e := d.entries[shard]
	if e == nil || time.Since(e.heardAt) > listingLife {
		delete(d.entries, shard)
		return nil
	}
	settled := e.group.Quorum(func(m *storepb.Member) bool { return e.holders[m.Node.Id] })
	return &storepb.Listing{Group: e.group, Leader: e.leader, Term: e.term, Settled: settled}
}
