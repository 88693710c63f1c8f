package member

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/chordal/chordal/internal/wire/ringpb"
)

// recordVersion is the first byte of a stored record. A ringpb.Memory follows,
// and then the CRC-32 of both, big-endian.
const recordVersion = 1

// record is what a node remembers across restarts.
type record struct {
	node        uint64
	charter     Charter
	self        Peer
	predecessor Peer
	successors  []Peer // none before the first join
	remembered  []Peer
	base        []string
}

func load(store Store) (*record, error) {
	if store == nil {
		return nil, nil
	}
	data, err := store.Load()
	if err != nil {
		return nil, fmt.Errorf("load the ring record: %w", err)
	}
	if len(data) == 0 {
		return nil, nil
	}
	r, err := decodeRecord(data)
	if err != nil {
		return nil, fmt.Errorf("the stored ring record is unusable: %w", err)
	}
	return r, nil
}

func (m *Member) save(r record) error {
	if m.config.Store == nil {
		return nil
	}
	data, err := r.encode()
	if err == nil {
		err = m.config.Store.Save(data)
	}
	if err != nil {
		return fmt.Errorf("save the ring record: %w", err)
	}
	return nil
}

// keepSaving writes the pointers after they change, and at no other time. They
// are only hints for a restart, so a failure is not fatal.
func (m *Member) keepSaving(ctx context.Context, s *seat) {
	var saved record
	if m.stored != nil {
		saved = *m.stored
	}
	for failing := false; ; {
		select {
		case <-m.saveNow:
		case <-ctx.Done():
		}
		last, state := ctx.Err() != nil, s.node.State()
		if state.Predecessor != saved.predecessor || !slices.Equal(state.Successors, saved.successors) {
			r := record{m.config.NodeID, s.charter, s.self, state.Predecessor, state.Successors, s.node.Remembered(), m.base()}
			err := m.save(r)
			if err == nil {
				saved = r
			} else if m.saveNow.raise(); !failing {
				m.log.Warn("the stored pointers are out of date", "error", err)
			}
			failing = err != nil
		}
		if last {
			return
		}
		_ = pause(ctx, m.config.StabilizeEvery/2, nil)
	}
}

func (r record) encode() ([]byte, error) {
	data, err := proto.MarshalOptions{}.MarshalAppend([]byte{recordVersion}, &ringpb.Memory{
		Node: r.node, Charter: encodeCharter(r.charter), Self: encodePeer(r.self), Predecessor: encodePeer(r.predecessor),
		Successors: encodePeers(r.successors), Remembered: encodePeers(r.remembered), Base: r.base,
	})
	return binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data)), err
}

func decodeRecord(data []byte) (*record, error) {
	end := len(data) - crc32.Size
	if end < 1 || crc32.ChecksumIEEE(data[:end]) != binary.BigEndian.Uint32(data[end:]) {
		return nil, errors.New("it fails its checksum")
	}
	if data[0] != recordVersion {
		return nil, fmt.Errorf("it has format %d, and this program reads format %d", data[0], recordVersion)
	}
	var stored ringpb.Memory
	if err := proto.Unmarshal(data[1:end], &stored); err != nil {
		return nil, err
	}
	var d decoder
	r := &record{
		node: stored.Node, charter: d.charter(stored.Charter), self: d.peer(stored.Self), predecessor: d.optionalPeer(stored.Predecessor),
		successors: d.peers(stored.Successors), remembered: d.peers(stored.Remembered), base: d.addresses(stored.Base),
	}
	if len(r.successors) > 0 {
		d.listLength(len(r.successors), r.charter.Successors)
	}
	return r, d.err
}
