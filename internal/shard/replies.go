package shard

import (
	"bytes"
	"slices"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/storage"
)

// replies remembers the results of recent writes until their deadlines pass, so
// that a retry gets the first answer and changes nothing. Only the ids stay in
// memory: retries are rare, and results can be large.
type replies struct {
	byID    map[storage.RequestID]*page
	open    *page   // takes new replies, or is nil
	sealed  []*page // stored, or being stored
	scratch []byte
}

type page struct {
	name     storage.Page
	ids      []storage.RequestID
	contents []byte // nil once stored
}

func (rs *replies) load(disk storage.View) error {
	rs.byID = map[storage.RequestID]*page{}
	var p *page
	return disk.Requests(func(name storage.Page, id storage.RequestID) {
		if p == nil || p.name != name {
			p = &page{name: name}
			rs.sealed = append(rs.sealed, p)
		}
		p.ids = append(p.ids, id)
		rs.byID[id] = p
	})
}

// add remembers results, and returns the bytes that they take.
func (rs *replies) add(id storage.RequestID, deadline int64, results []kv.Result) int64 {
	if rs.open == nil {
		rs.open = new(page)
	}
	p := rs.open
	encoded := kv.AppendResults(rs.scratch[:0], results)
	if cap(encoded) <= 1024 {
		rs.scratch = encoded
	}
	p.contents = storage.AppendReply(p.contents, id, encoded)
	p.name.Deadline = max(p.name.Deadline, deadline)
	p.ids = append(p.ids, id)
	rs.byID[id] = p
	return int64(len(id) + len(encoded))
}

func (rs *replies) find(disk storage.View, id storage.RequestID) (results []kv.Result, ok bool, err error) {
	p := rs.byID[id]
	if p == nil {
		return nil, false, nil
	}
	contents := p.contents
	if contents == nil {
		if contents, err = disk.Page(p.name); err != nil {
			return nil, false, err
		}
	}
	var encoded []byte
	if err := storage.EachReply(contents, func(each storage.RequestID, reply []byte) {
		if each == id {
			encoded = bytes.Clone(reply)
		}
	}); err != nil {
		return nil, false, err
	}
	results, err = kv.ParseResults(encoded)
	return results, true, err
}

// turn seals the open page, for a flush at an index, and forgets the pages
// whose deadlines have all passed. It returns both, to be stored and deleted.
func (rs *replies) turn(index uint64, now int64) (sealed *page, stale []storage.Page) {
	rs.sealed = slices.DeleteFunc(rs.sealed, func(p *page) bool {
		if p.name.Deadline >= now {
			return false
		}
		for _, id := range p.ids {
			if rs.byID[id] == p {
				delete(rs.byID, id)
			}
		}
		stale = append(stale, p.name)
		return true
	})
	if sealed, rs.open = rs.open, nil; sealed != nil {
		sealed.name.Index = index
		rs.sealed = append(rs.sealed, sealed)
	}
	return sealed, stale
}
