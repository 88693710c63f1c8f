package storage

import (
	"encoding/binary"
	"fmt"
)

// RequestID names one write through all of its retries.
type RequestID [16]byte

// Page names a run of remembered replies that were stored together, which costs
// one insertion and one deletion in place of one of each per write.
type Page struct {
	Deadline int64  // the latest among its requests
	Index    uint64 // the applied index when it was stored
}

func (g Generation) pageKey(p Page) []byte {
	return g.key(nil, kindReplies, uint64(p.Deadline), binary.BigEndian.AppendUint64(nil, p.Index))
}

// AppendReply adds a reply to the contents of a page.
func AppendReply(page []byte, id RequestID, reply []byte) []byte {
	return appendField(append(page, id[:]...), reply)
}

// EachReply visits the replies in the contents of a page.
func EachReply(page []byte, visit func(RequestID, []byte)) error {
	for len(page) > 0 {
		var id RequestID
		reply, rest, ok := cut(page[copy(id[:], page):])
		if !ok {
			return fmt.Errorf("%w: page of replies", ErrDamaged)
		}
		visit(id, reply)
		page = rest
	}
	return nil
}

// SetPage stores a page of replies.
func (b *Batch) SetPage(g Generation, p Page, contents []byte) { b.set(g.pageKey(p), nil, contents) }

// DeletePage deletes a page of replies.
func (b *Batch) DeletePage(g Generation, p Page) { b.delete(g.pageKey(p)) }

// Page returns the contents of a page of replies.
func (v View) Page(p Page) ([]byte, error) { return v.db.get(v.from, v.g.pageKey(p)) }

// Requests visits the id of every remembered request, page by page.
func (v View) Requests(visit func(Page, RequestID)) error {
	return v.each(kindReplies, 0, func(deadline uint64, index, contents []byte) error {
		if len(index) != 8 {
			return fmt.Errorf("%w: key of a page of replies", ErrDamaged)
		}
		p := Page{int64(deadline), binary.BigEndian.Uint64(index)}
		return EachReply(contents, func(id RequestID, _ []byte) { visit(p, id) })
	})
}
