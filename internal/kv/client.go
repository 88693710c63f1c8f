package kv

import (
	"context"
	"fmt"

	"github.com/chordal/chordal/internal/keyspace"
)

// Client runs operations on a Backend and waits for them.
//
// Its errors wrap ErrUnavailable or ErrUnknown, with the context's error if that
// ended the wait, or else they are a Status.
type Client struct {
	Backend Backend
	// Account, unless nil, paces large requests. It is left holding the Size of
	// each result, for the caller to return.
	Account *Account
	// Only, unless nil, chooses the shards that Scan, Count and Clear cover.
	Only func(shard int) bool
}

// Do runs an op on one key. The result is valid with Unmet too. If ctx ends
// first, the backend may read the op's bytes for a few seconds more.
func (c Client) Do(ctx context.Context, op Op) (Result, error) {
	if err := op.Validate().Err(); err != nil {
		return Result{}, err
	}
	layout, err := c.Backend.Layout()
	if err != nil {
		return Result{}, err
	}
	return c.doAt(ctx, layout.ShardOf(op.Key), op)
}

func (c Client) doAt(ctx context.Context, shard int, op Op) (Result, error) {
	if c.Account == nil || !op.TakesRoom() {
		return c.submit(ctx, shard, op, op.Size())
	}
	room, weight := FreeBytes/2, op.Size()
	for {
		if err := c.Account.Grow(ctx, room); err != nil {
			return Result{}, fmt.Errorf("%w: waiting for memory: %w", ErrUnavailable, err)
		}
		op.Room = int64(room)
		r, err := c.submit(ctx, shard, op, weight)
		c.Account.Shrink(room - min(room, r.Size()))
		if r.Status != NeedsRoom {
			return r, err
		}
		room = RoomFor(r.N, room)
		weight = max(op.Size(), room)
	}
}

// RoomFor returns the room to offer an op that needed more than it was offered.
// The margin lets it catch up with a value that keeps growing.
func RoomFor(need int64, offered int) int {
	room := max(int(min(need, MaxResult)), offered)
	if room <= MaxValue {
		return min(room+room/8, MaxValue+MaxKey+entryOverhead)
	}
	return min(room+room/8, MaxResult)
}

func (c Client) submit(ctx context.Context, shard int, op Op, weight int) (Result, error) {
	err := ctx.Err()
	if err == nil {
		err = c.Account.Admit(ctx, weight)
	}
	if err != nil {
		return Result{}, fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	type answer struct {
		results []Result
		err     error
	}
	answered := make(chan answer, 1)
	c.Backend.Submit(shard, []Op{op}, func(results []Result, err error) {
		c.Account.Finish(weight)
		answered <- answer{results, err}
	})
	select {
	case a := <-answered:
		if a.err != nil {
			return Result{}, a.err
		}
		if len(a.results) == 1 {
			return a.results[0], a.results[0].Status.Err()
		}
		err = fmt.Errorf("shard %d gave %d results for one op", shard, len(a.results))
	case <-ctx.Done():
		err = ctx.Err()
	}
	if op.Writes() {
		return Result{}, fmt.Errorf("%w: %w", ErrUnknown, err)
	}
	return Result{}, fmt.Errorf("%w: %w", ErrUnavailable, err)
}

// Query asks for one page of a scan of the ring.
type Query struct {
	Cursor uint64 // 0 starts the scan
	Match  []byte // a glob; empty matches every key
	Count  int    // about how many keys to examine; 0 is 1,000
	Values bool
}

// Page is part of a scan. It may be empty before the scan is over.
type Page struct {
	Entries []Entry // with Key, Version, ExpiresAt, and Value if asked
	Cursor  uint64  // 0 ends the scan
}

// pageShards bounds the shards that one page visits, one after another.
const pageShards = 128

// Scan returns one page. A cursor is a position, not a place on a disk, so a
// scan returns exactly once each key that exists throughout, wherever shards go.
func (c Client) Scan(ctx context.Context, q Query) (Page, error) {
	if q.Cursor > MaxCursor {
		return Page{}, BadCursor
	}
	op := Op{Code: Scan, Value: q.Match, Offset: int64(q.Cursor), N: int64(min(q.Count, pageKeys))}
	if op.N <= 0 {
		op.N = 1000
	}
	if q.Values {
		op.Flags = Return
	}
	if err := op.Validate().Err(); err != nil {
		return Page{}, err
	}
	layout, err := c.Backend.Layout()
	if err != nil {
		return Page{}, err
	}
	var page Page
	size, visited := 0, 0
	for shard := layout.ShardAt(cursorStart(op.Offset)); shard < layout.Shards(); shard++ {
		if c.Only != nil && !c.Only(shard) {
			continue
		}
		op.Offset = max(op.Offset, cursorAt(layout.Start(shard)))
		if op.N <= 0 || size >= enough || visited == pageShards {
			page.Cursor = uint64(op.Offset)
			break
		}
		r, err := c.doAt(ctx, shard, op)
		if err != nil {
			c.Account.Shrink(size)
			return Page{}, err
		}
		page.Entries = append(page.Entries, r.Entries...)
		if r.Cursor != 0 {
			page.Cursor = uint64(r.Cursor)
			break
		}
		op.N, size, visited = op.N-r.N, size+r.Size(), visited+1
	}
	return page, nil
}

// Count returns the number of keys. It reads them all, and not at one moment.
func (c Client) Count(ctx context.Context) (int64, error) {
	total, _, err := c.eachShard(func(layout keyspace.Layout, shard int) (int64, error) {
		op, n := Op{Code: Count, Offset: cursorAt(layout.Start(shard))}, int64(0)
		for {
			r, err := c.doAt(ctx, shard, op)
			if n += r.N; err != nil || r.Cursor == 0 {
				return n, err
			}
			op.Offset = r.Cursor
		}
	})
	return total, err
}

// Clear deletes every key, shard by shard.
func (c Client) Clear(ctx context.Context) error {
	_, partly, err := c.eachShard(func(_ keyspace.Layout, shard int) (int64, error) {
		_, err := c.doAt(ctx, shard, Op{Code: Clear})
		return 0, err
	})
	if err != nil && partly {
		return Partly(err)
	}
	return err
}
