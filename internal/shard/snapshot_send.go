package shard

import (
	"context"
	"errors"
	"io"
	"time"

	"go.etcd.io/raft/v3"
	"google.golang.org/grpc"

	"github.com/chordal/chordal/internal/link"
	"github.com/chordal/chordal/internal/peer"
	"github.com/chordal/chordal/internal/storage"
	"github.com/chordal/chordal/internal/wire/storepb"
)

const (
	// A transfer that makes no progress for this long is given up, and with it
	// the hold on the log.
	snapshotPatience = 10 * time.Second
	snapshotPause    = 500 // milliseconds between two transfers to one replica
)

// outgoing is a leader's latest snapshot for one member.
type outgoing struct {
	cancel  context.CancelFunc
	index   uint64 // 0 until the data is chosen, and after a failure
	endedAt int64  // Uptime, or 0
}

// holdsLog reports whether the member is about to need the entries after index.
func (s *outgoing) holdsLog(uptime int64) bool {
	return s.endedAt == 0 || uptime-s.endedAt < snapshotPatience.Milliseconds()
}

// sendSnapshot starts a transfer to a member, unless one is under way. Raft is
// always told how it ended, or it would wait for ever.
func (r *replica) sendSnapshot(to uint64) {
	h, node := r.host, r.peers[to]
	if r.role != raft.StateLeader || node == nil {
		return
	}
	if last := r.snapshots[to]; last != nil && last.endedAt == 0 {
		return
	} else if last != nil && h.Network.Uptime()-last.endedAt < snapshotPause {
		r.raft.ReportSnapshot(to, raft.SnapshotFailure)
		return
	}
	ctx, cancel := context.WithCancel(h.ctx)
	s := &outgoing{cancel: cancel}
	r.snapshots[to] = s
	h.spawn(func() {
		defer cancel()
		err := r.transfer(ctx, s, node, to)
		r.do(func() {
			if r.snapshots[to] != s {
				return // of an earlier term
			}
			s.endedAt = h.Network.Uptime()
			if err != nil {
				s.index = 0
				r.raft.ReportSnapshot(to, raft.SnapshotFailure)
				h.Logger.Debug("snapshot not sent", "shard", r.shard, "to", node.Node().Address, "error", err)
			} else {
				r.raft.ReportSnapshot(to, raft.SnapshotFinish)
			}
		})
	})
}

func (r *replica) transfer(ctx context.Context, s *outgoing, node *link.Peer, to uint64) error {
	h := r.host
	entry, _ := h.sending.LoadOrStore(node.ID, make(chan struct{}, 1))
	turn := entry.(chan struct{})
	select {
	case turn <- struct{}{}:
		defer func() { <-turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	patience := time.AfterFunc(snapshotPatience, s.cancel)
	defer patience.Stop()
	return h.Network.Call(node.Node().Address, peer.Bulk, func(conn *grpc.ClientConn) error {
		stream, err := storepb.NewSnapshotsClient(conn).Send(ctx)
		if err != nil {
			return err
		}
		send := func(chunk *storepb.Chunk) error {
			patience.Reset(snapshotPatience)
			h.Metrics.MovedBytes.WithLabelValues("sent").Add(float64(len(chunk.Pairs)))
			return stream.Send(chunk)
		}
		// A send fails with EOF when the receiver has refused, and Recv says why.
		reply := func(err error) error {
			if err == nil || errors.Is(err, io.EOF) {
				_, err = stream.Recv()
			}
			return err
		}
		offer := &storepb.Offer{Greeting: h.Network.Greeting(node.ID), Shard: uint32(r.shard), Replica: to, Format: storage.Format}
		if err := reply(send(&storepb.Chunk{Offer: offer})); err != nil {
			return err
		}
		// The hold comes first, so that the log cannot pass the data meanwhile.
		r.do(func() { s.index = r.machine.applied })
		view, state, release := r.freeze()
		if state == nil {
			return errors.New("the replica has closed")
		}
		defer release()
		if err = view.Export(func(pairs []byte) error { return send(&storepb.Chunk{Pairs: pairs}) }); err == nil {
			err = send(&storepb.Chunk{State: state})
		}
		return reply(err)
	})
}
