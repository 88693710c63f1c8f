package httpapi

import (
	"bytes"
	"context"
	"fmt"
	"net/http"

	"golang.org/x/sync/errgroup"

	"github.com/chordal/chordal/internal/dump"
	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/kv"
)

const (
	batchBytes  = 1 << 20
	batchShards = 16 // written at once
)

// importLines stores a body of JSON Lines. It reads them twice, so that a bad line
// changes nothing and yet only a batch of records is in memory.
func (s *Server) importLines(x *exchange) error {
	body, err := x.body(kv.MaxRequest, kv.RequestTooLarge)
	if err != nil {
		return err
	}
	// Parsing takes several times a line's size, which the budget does not see.
	select {
	case s.importing <- struct{}{}:
	case <-x.ctx.Done():
		return failf(CodeUnavailable, "the node is busy with other imports")
	}
	records, err := storeLines(x.ctx, x.store, body)
	<-s.importing
	if err != nil {
		return err
	}
	return x.sendJSON(http.StatusOK, Imported{records})
}

func storeLines(ctx context.Context, store kv.Client, lines []byte) (records int, err error) {
	count := func(dump.Record) error { records++; return nil }
	if err := dump.Read(bytes.NewReader(lines), count); err != nil {
		return 0, failf(CodeBadRequest, "%v", err)
	}
	b := batch{store: store, ops: map[int][]kv.Op{}}
	if b.layout, err = store.Backend.Layout(); err != nil {
		return 0, err
	}
	err = dump.Read(bytes.NewReader(lines), func(r dump.Record) error { return b.add(ctx, r) })
	if err == nil {
		err = b.flush(ctx)
	}
	if err != nil {
		return 0, failf(CodeUnknown, "some of the records may be stored: %v", err)
	}
	return records, nil
}

// batch gathers writes by shard, keeping each shard's in order.
type batch struct {
	store       kv.Client
	layout      keyspace.Layout
	ops         map[int][]kv.Op
	count, size int
}

func (b *batch) add(ctx context.Context, r dump.Record) error {
	op := kv.Op{Code: kv.Set, Key: r.Key, Value: r.Value, Time: r.ExpiresAt}
	if r.ExpiresAt != 0 {
		op.Flags = kv.At
	}
	shard := b.layout.ShardOf(r.Key)
	b.ops[shard] = append(b.ops[shard], op)
	b.count++
	b.size += op.Size()
	if b.count < kv.MaxOps && b.size < batchBytes {
		return nil
	}
	return b.flush(ctx)
}

func (b *batch) flush(ctx context.Context) error {
	if err := b.store.Account.Admit(ctx, b.size); err != nil {
		return err
	}
	defer b.store.Account.Finish(b.size)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(batchShards)
	for shard, ops := range b.ops {
		group.Go(func() error { return submitAll(ctx, b.store.Backend, shard, ops) })
	}
	clear(b.ops)
	b.count, b.size = 0, 0
	return group.Wait()
}

func submitAll(ctx context.Context, backend kv.Backend, shard int, ops []kv.Op) (err error) {
	for len(ops) > 0 {
		if err := ctx.Err(); err != nil {
			return err
		}
		answered := make(chan []kv.Result, 1)
		backend.Submit(shard, ops, func(results []kv.Result, failure error) {
			err = failure
			answered <- results
		})
		results := <-answered
		if err != nil {
			return err
		}
		for _, r := range results {
			if r.Status != kv.OK {
				return fmt.Errorf("shard %d: %w", shard, r.Status)
			}
		}
		ops = ops[len(results):]
	}
	return nil
}
