package shard

import (
	"errors"

	"github.com/chordal/chordal/internal/link"
	"github.com/chordal/chordal/internal/storage"
)

// The first number in a normal log entry. Raft's own entries are empty.
const (
	commandTime  = 1 // stamp
	commandWrite = 2 // stamp, deadline, request id, operations
)

// command is a normal log entry. Everything that applying it depends on is in it.
type command struct {
	stamp    int64 // the leader's reading of shard time
	deadline int64
	id       storage.RequestID
	ops      []byte // nil if the command only moves time on
}

func (c *command) encode() []byte {
	if c.ops == nil {
		return link.AppendUints(nil, commandTime, uint64(c.stamp))
	}
	b := link.AppendUints(make([]byte, 0, 32+len(c.ops)), commandWrite, uint64(c.stamp), uint64(c.deadline))
	return append(append(b, c.id[:]...), c.ops...)
}

func parseCommand(data []byte) (c command, err error) {
	if len(data) == 0 {
		return c, nil
	}
	in := link.NewReader(data)
	kind := in.Uint()
	c.stamp = int64(in.Uint())
	if kind == commandWrite {
		c.deadline = int64(in.Uint())
		copy(c.id[:], in.Take(uint64(len(c.id))))
		c.ops = in.Rest()
	}
	if in.Failed() || in.Len() > 0 || c.stamp < 0 || kind != commandTime && kind != commandWrite {
		return c, errors.New("malformed command")
	}
	return c, nil
}
