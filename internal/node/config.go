package node

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"google.golang.org/protobuf/proto"

	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/member"
	"github.com/chordal/chordal/internal/metrics"
	"github.com/chordal/chordal/internal/peer"
	"github.com/chordal/chordal/internal/storage"
	"github.com/chordal/chordal/internal/wire/storepb"
)

// Defaults.
const (
	DefaultReplicas     = 3
	DefaultShards       = 64
	DefaultReplaceAfter = 2 * time.Minute
)

var (
	// ErrConfig matches errors that only a different configuration can mend.
	ErrConfig = member.ErrConfig
	// ErrLocked means that another node is using the data directory.
	ErrLocked = storage.ErrLocked
	// ErrRefused means that Leave or Recover declined, and changed nothing.
	ErrRefused = errors.New("refused")
	// ErrBanned means that a recovery has given this node up for lost.
	ErrBanned = errors.New("this node was banned when the ring was recovered without it, and its data is out of date; " +
		"move its data directory away, and join the ring with an empty one")
)

// Config describes a node. Addresses are normalized by package address.
type Config struct {
	Dir       string
	Listener  net.Listener // for peers; the node closes it
	Advertise string
	// Base founds a ring, and Join joins one.
	Base, Join []string
	// These are fixed at founding. Zero is the ring's, or else the default.
	Successors, Replicas, Shards int
	// ReplaceAfter is how long a member may be silent before its replicas are rebuilt elsewhere.
	ReplaceAfter time.Duration
	TLS          *peer.TLS // nil is plaintext
	// The node's client addresses, only to be reported.
	Redis, HTTP, Cluster string

	Logger  *slog.Logger
	Metrics *metrics.Metrics

	// The outside world, for tests to break. Nil is the real thing.
	FS   vfs.FS
	Dial peer.Dialer
	Wall func() time.Time
}

func (c Config) withDefaults() Config {
	c.ReplaceAfter = cmp.Or(c.ReplaceAfter, DefaultReplaceAfter)
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	if c.Metrics == nil {
		c.Metrics = metrics.New()
	}
	if c.Wall == nil {
		c.Wall = time.Now
	}
	return c
}

type configError struct{ error }

func (configError) Is(target error) bool { return target == ErrConfig }

func configErrorf(format string, args ...any) error { return configError{fmt.Errorf(format, args...)} }

func (c Config) check() error {
	switch _, err := keyspace.NewLayout(cmp.Or(c.Shards, DefaultShards)); {
	case err != nil:
		return configError{err}
	case c.Dir == "":
		return configErrorf("a node needs a data directory")
	case c.Replicas < 0 || c.Replicas > member.MaxSuccessors+1:
		return configErrorf("--replicas must be from 1 to r+1, not %d", c.Replicas)
	case c.ReplaceAfter < 0:
		return configErrorf("--replace-after cannot be negative")
	}
	return nil
}

func (c Config) params() *storepb.Params {
	return &storepb.Params{Replicas: uint32(cmp.Or(c.Replicas, DefaultReplicas)), Shards: uint32(cmp.Or(c.Shards, DefaultShards))}
}

func parseParams(b []byte) (replicas int, layout keyspace.Layout, err error) {
	var p storepb.Params
	if err = proto.Unmarshal(b, &p); err == nil {
		layout, err = keyspace.NewLayout(int(p.Shards))
	}
	if err != nil || p.Replicas == 0 {
		return 0, layout, configErrorf("that ring has no store on it: it was founded by the ring library alone")
	}
	return int(p.Replicas), layout, nil
}

// checkParams compares a charter with what this node was asked for.
func (c Config) checkParams(params []byte, successors int) error {
	const fixed = "the ring was founded with %s %d, which cannot change to %d; leave the setting out"
	switch replicas, layout, err := parseParams(params); {
	case err != nil:
		return err
	case c.Replicas != 0 && c.Replicas != replicas:
		return configErrorf(fixed, "--replicas", replicas, c.Replicas)
	case c.Shards != 0 && c.Shards != layout.Shards():
		return configErrorf(fixed, "--shards", layout.Shards(), c.Shards)
	case replicas > successors+1:
		return configErrorf("--replicas can be at most r+1, which is %d here, not %d; name more founders, or raise --successors", successors+1, replicas)
	}
	return nil
}
