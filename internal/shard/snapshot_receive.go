package shard

import (
	"errors"
	"fmt"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/chordal/chordal/internal/storage"
	"github.com/chordal/chordal/internal/wire/storepb"
)

// maxReceiving is how many snapshots a node takes at once.
const maxReceiving = 2

// ReceiveSnapshot serves a leader's offer of a replica's data.
func (h *Host) ReceiveSnapshot(stream storepb.Snapshots_SendServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	offer := first.GetOffer()
	if _, err := h.Network.Admit(stream.Context(), offer.GetGreeting()); err != nil {
		return err
	}
	if int(offer.Shard) >= len(h.slots) || offer.Format != storage.Format {
		return h.refuseSnapshot("wrong_shard", errors.New("no such shard or format"))
	}
	select {
	case h.receiving <- struct{}{}:
		defer func() { <-h.receiving }()
	case <-stream.Context().Done():
		return stream.Context().Err()
	}
	// The work is done beside the handler, which is the only one who can end a
	// Recv from a sender that has gone quiet: by returning.
	patience := time.NewTimer(snapshotPatience)
	defer patience.Stop()
	done := make(chan error, 1)
	if !h.spawn(func() { done <- h.receive(offer, stream, patience) }) {
		return h.ctx.Err()
	}
	select {
	case err := <-done:
		return err
	case <-patience.C:
		return status.Error(codes.DeadlineExceeded, "the snapshot has stalled")
	case <-h.ctx.Done():
		return h.ctx.Err()
	}
}

func (h *Host) refuseSnapshot(reason string, cause error) error {
	h.Network.Refused(reason)
	return status.Error(codes.InvalidArgument, fmt.Sprint("refused: ", cause))
}

func (h *Host) receive(offer *storepb.Offer, stream storepb.Snapshots_SendServer, patience *time.Timer) error {
	shard := int(offer.Shard)
	slot := &h.slots[shard]
	if h.Resting() || !slot.lifecycle.TryLock() {
		return status.Error(codes.Unavailable, "busy")
	}
	defer slot.lifecycle.Unlock()
	r := slot.replica.Load()
	if offer.Replica <= slot.tombstone.Load() || r != nil && offer.Replica < r.id {
		return h.refuseSnapshot("wrong_replica", errors.New("that replica has been removed"))
	}
	g := storage.Generation{Shard: storage.ShardOf(h.Layout, shard), Number: 1}
	if r != nil {
		g.Number = r.machine.generation.Number + 1
	}
	state, err := h.stage(g, shard, stream, patience)
	if err == nil {
		err = h.install(g, offer, state)
	}
	// Does nothing if the generation was installed.
	if err = errors.Join(err, h.DB.Unstage(g.Shard)); err != nil {
		return err
	}
	return stream.Send(&storepb.Empty{})
}

// stage writes a snapshot's data where no replica looks, and returns its state.
func (h *Host) stage(g storage.Generation, shard int, stream storepb.Snapshots_SendServer, patience *time.Timer) (*storepb.ReplicaState, error) {
	if err := stream.Send(&storepb.Empty{}); err != nil {
		return nil, err
	}
	for {
		patience.Reset(snapshotPatience)
		chunk, err := stream.Recv()
		if err != nil {
			return nil, err
		} else if chunk.State != nil {
			return chunk.State, nil
		}
		b := h.DB.NewBatch()
		b.Stage(g)
		if err := b.Import(h.Layout, shard, g, chunk.Pairs); err != nil {
			return nil, h.refuseSnapshot("malformed", err)
		}
		if err := b.Commit(false); err != nil {
			return nil, err
		}
		h.Metrics.MovedBytes.WithLabelValues("received").Add(float64(len(chunk.Pairs)))
	}
}

// install makes a staged generation the replica's, unless the replica has no need of it.
func (h *Host) install(g storage.Generation, offer *storepb.Offer, state *storepb.ReplicaState) error {
	shard := int(offer.Shard)
	err := state.Group.Check(len(h.slots))
	if err != nil || state.Group.Shard != offer.Shard || state.Group.Member(offer.Replica).GetNode().GetId() != h.self ||
		state.AppliedTerm == 0 || state.Applied < max(state.Group.Index, 1) {
		return h.refuseSnapshot("wrong_replica", errors.Join(err, errors.New("the snapshot is not of a group with this replica")))
	}
	var hard storage.HardState
	if r := h.slots[shard].replica.Load(); r != nil {
		// A replica with a lower id is replaced outright: a group gives a node a
		// new one only after removing the old.
		needless := false
		r.do(func() {
			// Dropping a log that has the snapshot's last entry would take back
			// acknowledgements. In any other log, what follows was never committed.
			term, _ := r.log.Term(state.Applied)
			if needless = r.id == offer.Replica && (state.Applied <= r.hard.Commit || term == state.AppliedTerm); !needless {
				r.closeLocked()
			}
		})
		if needless {
			return nil
		}
		if err := r.stop(); err != nil {
			return err
		}
		if r.id == offer.Replica {
			hard = r.hard
		}
	}
	state.Replica, state.Generation = offer.Replica, g.Number
	b := h.DB.NewBatch()
	b.Install(g)
	reset(b, g.Shard, state, hard)
	if err := b.Commit(true); err != nil {
		return err
	}
	h.Logger.Debug("snapshot installed", "shard", shard, "index", state.Applied, "replica_existed", hard != storage.HardState{})
	return h.load(shard)
}
