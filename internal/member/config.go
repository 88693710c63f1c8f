package member

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"google.golang.org/grpc"

	"github.com/chordal/chordal/internal/address"
	"github.com/chordal/chordal/internal/peer"
)

// Limits on what a ring is made of. Peers are held to them too.
const (
	MinSuccessors = 2
	MaxSuccessors = 32
	MaxFounders   = 256
	MaxLabel      = 1 << 10
	MaxParams     = 4 << 10

	maxDefaultSuccessors = 5
)

// ErrConfig matches errors that only a different configuration can mend.
var ErrConfig = errors.New("wrong configuration")

type configError struct{ error }

func (e configError) Is(target error) bool { return target == ErrConfig }
func (e configError) Unwrap() error        { return e.error }

func configErrorf(format string, args ...any) error { return configError{fmt.Errorf(format, args...)} }

// Config describes a member. Addresses are normalized by package address.
type Config struct {
	// Address is what peers dial.
	Address string
	// NodeID names this node for as long as its Store lasts. Zero is the stored
	// one, or else a random one.
	NodeID uint64
	// Base founds a ring, and Join joins one. A node that already has a charter
	// takes both as further addresses at which to look for its ring.
	Base, Join []string
	// Successors is r. Zero is the ring's, or at founding the founders less one, at most 5.
	Successors int
	// Params go into the charter, if this is the founder that writes it.
	Params []byte
	// CheckParams, if set, is called before a charter is accepted: on founding,
	// joining and restarting. Its error is fatal, and is returned as it is.
	CheckParams func(params []byte, successors int) error
	// Shards, if set, says how many equal shards a charter's Params cut the circle
	// into, so that the slot choice can balance whole ones.
	Shards func(params []byte) int
	// Label is shown to other members.
	Label string

	Store    Store // nil remembers nothing
	Server   *grpc.Server
	Pool     *peer.Pool
	Logger   *slog.Logger // nil discards
	Observer Observer

	// Timeout is how long a peer may take to answer. Zero is 1 s.
	Timeout time.Duration
	// StabilizeEvery is the mean pause between stabilizations at rest. After a
	// change they come at once. Zero is 1 s.
	StabilizeEvery time.Duration
	// HealEvery is the mean pause between looks through a remembered peer. Zero is 2 s.
	HealEvery time.Duration
}

// Store keeps one small record.
type Store interface {
	// Load returns the last record saved, or nil if there is none.
	Load() ([]byte, error)
	// Save replaces the record atomically, and returns once it is synced.
	Save([]byte) error
}

// Observer counts what a member does. Any field may be nil. None may block.
type Observer struct {
	Lookup         func(hops int)
	Stabilized     func()
	PointerChanged func(pointer string) // "successors" or "predecessor"
	Violation      func(monitor string)
	Refused        func(reason string) // one of the Refused constants
}

func (c Config) withDefaults() Config {
	c.Base = slices.Sorted(slices.Values(c.Base))
	c.Join = slices.Clone(c.Join)
	c.Timeout = cmp.Or(c.Timeout, time.Second)
	c.StabilizeEvery = cmp.Or(c.StabilizeEvery, time.Second)
	c.HealEvery = cmp.Or(c.HealEvery, 2*time.Second)
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	return c
}

func (c Config) check() error {
	for _, a := range slices.Concat([]string{c.Address}, c.Base, c.Join) {
		if err := address.CheckDialable(a); err != nil {
			return configError{err}
		}
	}
	switch {
	case c.Server == nil || c.Pool == nil:
		return configErrorf("a member needs a server and a pool")
	case c.Successors != 0 && (c.Successors < MinSuccessors || c.Successors > MaxSuccessors):
		return configErrorf("--successors must be from %d to %d, not %d", MinSuccessors, MaxSuccessors, c.Successors)
	case len(c.Base) > MaxFounders:
		return configErrorf("--base names %d founders, and the limit is %d; start the others with --join", len(c.Base), MaxFounders)
	case len(c.Label) > MaxLabel:
		return configErrorf("the label has %d bytes, and the limit is %d", len(c.Label), MaxLabel)
	case len(c.Params) > MaxParams:
		return configErrorf("the parameters have %d bytes, and the limit is %d", len(c.Params), MaxParams)
	case c.Timeout < 0 || c.StabilizeEvery < 0 || c.HealEvery < 0:
		return configErrorf("timeouts and intervals cannot be negative")
	}
	if err := c.Pool.TLS().Covers(c.Address); err != nil {
		return configErrorf("%w, which this node advertises", err)
	}
	return nil
}

// checkFirstStart is for a node that has no charter yet.
func (c Config) checkFirstStart() error {
	switch {
	case len(c.Base) == 0 && len(c.Join) == 0:
		return configErrorf("this node belongs to no ring yet; found one with --base A,B,C or join one with --join A")
	case len(c.Base) > 0 && len(c.Join) > 0:
		return configErrorf("give --base to found a ring or --join to join one, not both")
	case len(c.Join) > 0 && len(c.others(c.Join)) == 0:
		return configErrorf("--join names only this node, %s; name a member of the ring, or found one with --base", c.Address)
	case len(c.Join) > 0:
		return nil
	}
	for i := 1; i < len(c.Base); i++ {
		if c.Base[i] == c.Base[i-1] {
			return configErrorf("--base names %s twice", c.Base[i])
		}
	}
	if r := c.foundingSuccessors(); len(c.Base) <= r {
		remedy := fmt.Sprintf("name at least %d in --base", r+1)
		if len(c.Base) > MinSuccessors {
			remedy += fmt.Sprintf(", or give --successors %d", len(c.Base)-1)
		}
		return configErrorf("a ring with lists of %d successors needs %d founders, not %d: with fewer, lists repeat a node "+
			"and one failure can break the ring for good; %s, or run `chordal dev` for a whole ring on one machine",
			r, r+1, len(c.Base), remedy)
	}
	if !slices.Contains(c.Base, c.Address) {
		return configErrorf("this node's address, %s, is not in --base %s; correct --base or --advertise, or use --join if it is no founder",
			c.Address, list(c.Base))
	}
	return c.checkCharter(Charter{Successors: c.foundingSuccessors(), Params: c.Params})
}

func (c Config) foundingSuccessors() int {
	return cmp.Or(c.Successors, max(MinSuccessors, min(len(c.Base)-1, maxDefaultSuccessors)))
}

// checkCharter returns an error if the configuration asks for another kind of ring.
func (c Config) checkCharter(charter Charter) error {
	if c.Successors != 0 && c.Successors != charter.Successors {
		return configErrorf("the ring was founded with --successors %d, which cannot change to %d; leave the setting out",
			charter.Successors, c.Successors)
	}
	if c.CheckParams == nil {
		return nil
	}
	return c.CheckParams(charter.Params, charter.Successors)
}

func (c Config) shards(charter Charter) int {
	if c.Shards == nil {
		return 0
	}
	return c.Shards(charter.Params)
}

// others returns the distinct addresses, apart from this node's own.
func (c Config) others(addresses []string) []string {
	var kept []string
	for _, a := range addresses {
		if a != c.Address && !slices.Contains(kept, a) {
			kept = append(kept, a)
		}
	}
	return kept
}
