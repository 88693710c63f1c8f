package shard

import (
	"errors"
	"fmt"

	"go.etcd.io/raft/v3/raftpb"

	"github.com/chordal/chordal/internal/storage"
	"github.com/chordal/chordal/internal/wire/storepb"
)

// A replica's stored state is never rewritten under a running Raft. The replica
// is stopped, one synced batch changes the disk, and a new one is loaded from it.

// stop closes the replica and waits for its writes. It stays in its slot,
// deaf, until it is replaced.
func (r *replica) stop() error {
	r.close()
	r.whileStored(nil) // in a closed replica, only waits for a flush that is under way
	return r.host.disk.drain()
}

// reset adds to a batch a state whose log is empty. It keeps the promises in hard.
func reset(b *storage.Batch, name storage.Shard, state *storepb.ReplicaState, hard storage.HardState) {
	state.Truncated, state.TruncatedTerm = state.Applied, state.AppliedTerm
	if hard.Term < state.AppliedTerm {
		hard = storage.HardState{Term: state.AppliedTerm}
	}
	hard.Commit = state.Applied
	b.DeleteLog(name)
	b.SetHardState(name, hard)
	b.SetState(name, state)
}

// Retire deletes this node's replica of a shard if a listing proves that its
// group has removed it, and no longer needs its vote to find that out.
func (h *Host) Retire(listing *storepb.Listing) {
	shard := int(listing.Group.Shard)
	slot := &h.slots[shard]
	if r := slot.replica.Load(); r == nil || !listing.Settled || !listing.Group.Removed(r.id) || !slot.lifecycle.TryLock() {
		return
	}
	defer slot.lifecycle.Unlock()
	if r := slot.replica.Load(); r != nil && listing.Group.Removed(r.id) {
		_ = h.bury(r) // an error stops the node
	}
}

func (h *Host) bury(r *replica) error {
	if err := r.stop(); err != nil {
		return err
	}
	b := h.DB.NewBatch()
	b.Bury(r.name, r.id)
	if err := b.Commit(true); err != nil {
		return err
	}
	h.slots[r.shard].tombstone.Store(r.id)
	h.slots[r.shard].replica.Store(nil)
	h.Logger.Debug("replica deleted", "shard", r.shard)
	signal(h.changed)
	return nil
}

// Restart makes this node the only voter of a shard in a new epoch, with all
// that its replica has, or with nothing. It gives up Raft's guarantee, and is
// for an operator's recovery alone.
func (h *Host) Restart(order *storepb.Restart) error {
	shard := int(order.Shard)
	if shard >= len(h.slots) {
		return errors.New("no such shard")
	}
	slot := &h.slots[shard]
	slot.lifecycle.Lock()
	defer slot.lifecycle.Unlock()
	r := slot.replica.Load()
	var id uint64
	if r != nil {
		id = r.id
	}
	if id != order.Replica || uint64(order.Epoch) <= max(id, slot.tombstone.Load())>>32 {
		return fmt.Errorf("shard %d has changed since the plan was made", shard)
	}
	b := h.DB.NewBatch()
	state := &storepb.ReplicaState{Generation: 1, Applied: 1, AppliedTerm: 1}
	if r != nil {
		f, err := r.salvage()
		if err != nil {
			return err
		}
		// In the same batch as the new epoch: the old group must never see these entries applied.
		f.addTo(b)
		state = f.state
	}
	state.Group = storepb.NewDescriptor(shard, order.Epoch, state.Applied, h.Network.Self)
	state.Replica = state.Group.Members[0].Replica
	reset(b, storage.ShardOf(h.Layout, shard), state, storage.HardState{})
	if err := b.Commit(true); err != nil {
		return err
	}
	h.Logger.Warn("shard restarted by an operator", "shard", shard, "empty", r == nil)
	return h.load(shard)
}

// salvage stops the replica, and applies the rest of its log: the lost
// majority may have committed any of it.
func (r *replica) salvage() (*flush, error) {
	if err := r.stop(); err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for m := r.machine; m.applied < r.log.last(); {
		entries, err := r.log.Entries(m.applied+1, r.log.last()+1, 1<<20)
		for i := 0; err == nil && i < len(entries); i++ {
			if e := entries[i]; e.GetType() == raftpb.EntryNormal {
				err = r.applyCommand(e)
			} else {
				m.advance(e.GetIndex(), e.GetTerm(), 0)
			}
		}
		if err != nil {
			return nil, r.host.damaged(r.shard, err)
		}
	}
	return r.beginFlush(), nil
}
