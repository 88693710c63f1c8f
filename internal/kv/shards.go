package kv

import (
	"errors"
	"fmt"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/chordal/chordal/internal/keyspace"
)

// Partly turns one shard's error into that of a write that other shards may
// have made. The result is ErrUnknown, and never ErrUnavailable.
func Partly(err error) error {
	return fmt.Errorf("%w: it may have happened on some shards only (%s)", ErrUnknown, err.Error())
}

// eachShard sums f over the client's shards, several at a time, and starts no
// more after an error. ran says whether f may have had an effect anywhere.
func (c Client) eachShard(f func(keyspace.Layout, int) (int64, error)) (sum int64, ran bool, err error) {
	layout, err := c.Backend.Layout()
	if err != nil {
		return 0, false, err
	}
	var (
		group  errgroup.Group
		mu     sync.Mutex
		failed bool
	)
	group.SetLimit(16)
	for shard := range layout.Shards() {
		if c.Only != nil && !c.Only(shard) {
			continue
		}
		group.Go(func() error {
			mu.Lock()
			skip := failed
			mu.Unlock()
			if skip {
				return nil
			}
			n, err := f(layout, shard)
			mu.Lock()
			defer mu.Unlock()
			sum, ran, failed = sum+n, ran || !errors.Is(err, ErrUnavailable), failed || err != nil
			return err
		})
	}
	err = group.Wait()
	return sum, ran, err
}
