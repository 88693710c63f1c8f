package link

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/chordal/chordal/internal/wire/storepb"
)

// Bans is the nodes that a recovery has given up on. It only grows. Their
// replicas may still make up a majority of a group that has been restarted
// without them, so they must never serve again.
type Bans struct {
	mu   sync.Mutex
	list atomic.Pointer[storepb.Bans]
	save func(*storepb.Bans) error
}

// NewBans returns a list that calls save, to store it, whenever it grows.
func NewBans(list *storepb.Bans, save func(*storepb.Bans) error) *Bans {
	b := &Bans{save: save}
	b.list.Store(list)
	return b
}

// List returns the banned nodes.
func (b *Bans) List() *storepb.Bans { return b.list.Load() }

// Has reports whether a node is banned.
func (b *Bans) Has(node uint64) bool { return slices.Contains(b.List().GetNodes(), node) }

// Add bans nodes.
func (b *Bans) Add(more *storepb.Bans) error {
	if !slices.ContainsFunc(more.GetNodes(), func(node uint64) bool { return !b.Has(node) }) {
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	nodes := slices.Concat(b.List().GetNodes(), more.Nodes)
	slices.Sort(nodes)
	list := &storepb.Bans{Nodes: slices.Compact(nodes)}
	if err := b.save(list); err != nil {
		return err
	}
	b.list.Store(list)
	return nil
}
