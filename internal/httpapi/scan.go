package httpapi

import (
	"net/http"
	"strconv"

	"github.com/chordal/chordal/internal/dump"
	"github.com/chordal/chordal/internal/kv"
)

const jsonLines = "application/x-ndjson"

// scan returns the page at the request's cursor, and the cursor after it.
func (x *exchange) scan(q kv.Query) (entries []kv.Entry, next string, err error) {
	if cursor := x.query.Get("cursor"); cursor != "" {
		if q.Cursor, err = strconv.ParseUint(cursor, 10, 64); err != nil {
			return nil, "", kv.BadCursor
		}
	}
	page, err := x.store.Scan(x.ctx, q)
	if page.Cursor != 0 {
		next = strconv.FormatUint(page.Cursor, 10)
	}
	return page.Entries, next, err
}

// Progress returns the fraction of the keyspace that comes before a cursor.
func Progress(cursor string) float64 {
	position, _ := strconv.ParseFloat(cursor, 64)
	return position / kv.MaxCursor
}

func (s *Server) keys(x *exchange) (err error) {
	q := kv.Query{Match: []byte(x.query.Get("match"))}
	if x.query.Has("count") {
		if q.Count, err = strconv.Atoi(x.query.Get("count")); err != nil || q.Count < 1 {
			return failf(CodeBadRequest, "count must be a positive number")
		}
	}
	entries, next, err := x.scan(q)
	if err != nil {
		return err
	}
	page := Keys{Keys: make([]dump.Key, len(entries)), Cursor: next}
	for i, entry := range entries {
		page.Keys[i] = dump.NewKey(entry.Key)
	}
	return x.sendJSON(http.StatusOK, page)
}

func (s *Server) export(x *exchange) error {
	entries, next, err := x.scan(kv.Query{Values: true, Count: 4096})
	if err != nil {
		return err
	}
	if next != "" {
		x.Header().Set(CursorHeader, next)
	}
	x.Header().Set("Content-Type", jsonLines)
	x.WriteHeader(http.StatusOK)
	for _, entry := range entries {
		record := dump.Record{Key: entry.Key, Value: entry.Value, ExpiresAt: entry.ExpiresAt}
		if dump.Write(charged{x}, record) != nil {
			panic(http.ErrAbortHandler) // so that half a page cannot pass for a whole one
		}
	}
	return nil
}

// charged writes through the exchange's account.
type charged struct{ *exchange }

func (c charged) Write(b []byte) (int, error) {
	if err := c.store.Account.Write(c.exchange, b); err != nil {
		return 0, err
	}
	return len(b), nil
}
