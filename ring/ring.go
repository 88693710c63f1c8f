// Package ring makes a process a member of a Chord ring, for sharding a service
// of one's own. It finds the owner of a key in O(log N) hops, and tells each
// member when the arc that it owns has changed. It stores nothing.
//
// Ownership is eventual. While members join, fail or are cut off from each
// other, two may both believe that they own a key, or none may. Once that stops
// they all come to agree. That suits caches, routing and work that is safe to
// repeat. For anything that needs one owner at a time, use package chordal.
package ring

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/member"
	"github.com/chordal/chordal/internal/peer"
)

var (
	// ErrConfig matches errors that only a different Config can mend.
	ErrConfig = errors.New("ring: wrong configuration")
	// ErrUnavailable matches a lookup that found no way to its key for some
	// seconds, because that part of the ring is under repair. Try it again later.
	ErrUnavailable = errors.New("ring: unavailable")
	// ErrClosed is returned by a node after Close.
	ErrClosed = errors.New("ring: the node is closed")
)

// params marks a charter as this package's. A store's ring would place shards on
// every member, so the two kinds must never mix.
const params = "ring/1"

// Member names a member of the ring.
type Member struct {
	ID      chord.ID
	Address string
	Label   string
}

// Node is this process's member of a ring. It is safe for concurrent use.
type Node struct {
	member  *member.Member
	label   string
	life    context.Context
	cleanup []func() // run last to first
	closing sync.Once
}

// Start founds or joins a ring, and returns once the node is a member. Founders
// wait for each other, and a newcomer for a member to answer, until ctx ends.
// After Start has returned, ctx no longer matters.
func Start(ctx context.Context, config Config) (*Node, error) {
	n := &Node{label: config.Label}
	err := n.start(ctx, config)
	if err == nil {
		return n, nil
	}
	_ = n.Close()
	if errors.Is(err, member.ErrConfig) {
		err = inFieldNames(err)
	}
	return nil, err
}

func (n *Node) onClose(f func()) { n.cleanup = append(n.cleanup, f) }

func (n *Node) start(ctx context.Context, config Config) error {
	if config.Listener != nil {
		n.onClose(func() { _ = config.Listener.Close() })
	}
	base, baseErr := parseAddresses("Base", config.Base)
	join, joinErr := parseAddresses("Join", config.Join)
	tls, tlsErr := config.loadTLS()
	if err := errors.Join(baseErr, joinErr, tlsErr); err != nil {
		return err
	}
	listener, advertise, err := config.listen(tls != nil)
	if config.Listener == nil && listener != nil {
		n.onClose(func() { _ = listener.Close() })
	}
	if err != nil {
		return err
	}
	var store member.Store
	if config.Dir != "" {
		dir, err := openDirectory(config.Dir)
		if err != nil {
			return err
		}
		n.onClose(dir.close)
		store = dir
	}

	var tasks sync.WaitGroup
	n.onClose(tasks.Wait)
	server, pool := peer.NewServer(tls), peer.NewPool(tls, nil)
	n.onClose(pool.Close)
	n.onClose(server.Stop)
	n.member, err = member.New(member.Config{
		Address: advertise, Base: base, Join: join, Successors: config.Successors,
		Params: []byte(params), CheckParams: checkParams, Label: config.Label,
		Store: store, Server: server, Pool: pool, Logger: config.Logger,
	})
	if err != nil {
		return err
	}

	life, stop := context.WithCancelCause(context.Background())
	n.life = life
	n.onClose(func() { stop(ErrClosed) })
	tasks.Go(func() {
		if err := server.Serve(listener); err != nil {
			stop(fmt.Errorf("%w: its listener failed: %w", ErrClosed, err))
		}
	})
	tasks.Go(func() { stop(n.member.Run(life)) })
	select {
	case <-n.member.Joined():
		return nil
	case <-life.Done():
		return context.Cause(life)
	case <-ctx.Done():
		if whom := n.member.View().Waiting; whom != "" {
			return fmt.Errorf("ring: %w while waiting for %s", ctx.Err(), whom)
		}
		return fmt.Errorf("ring: %w before the node was a member", ctx.Err())
	}
}

func checkParams(charter []byte, _ int) error {
	if string(charter) != params {
		return configErrorf("that ring holds a Chordal store; join it with package chordal")
	}
	return nil
}

// Close stops the node and frees all that it holds. To the other members that is
// a failure like any other, and its successor takes over its arc.
func (n *Node) Close() error {
	n.closing.Do(func() {
		for i := len(n.cleanup) - 1; i >= 0; i-- {
			n.cleanup[i]()
		}
	})
	return nil
}

// Self returns this member.
func (n *Node) Self() Member {
	self := n.member.Self()
	return Member{ID: self.ID, Address: self.Address, Label: n.label}
}

// Owner returns the first live member at or after the key's [Position].
func (n *Node) Owner(ctx context.Context, key string) (Member, error) {
	members, err := n.Successors(ctx, key, 1)
	if err != nil {
		return Member{}, err
	}
	return members[0], nil
}

// Successors returns the key's owner and the live members after it, count in
// all, or fewer if the ring is smaller. They are where copies of the key belong.
func (n *Node) Successors(ctx context.Context, key string, count int) ([]Member, error) {
	const patience, retryEvery = 5 * time.Second, 100 * time.Millisecond
	if count < 0 {
		return nil, fmt.Errorf("ring: cannot find %d successors", count)
	}
	for start := time.Now(); ; {
		states, err := n.member.SuccessorStates(ctx, Position(key), count)
		switch {
		case n.life.Err() != nil:
			return nil, context.Cause(n.life)
		case err == nil:
			members := make([]Member, len(states))
			for i, s := range states {
				members[i] = Member{ID: s.Self.ID, Address: s.Self.Address, Label: s.Label}
			}
			return members, nil
		case !errors.Is(err, member.ErrNoRoute):
			return nil, err
		case time.Since(start) > patience:
			return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
		}
		select {
		case <-time.After(retryEvery):
		case <-ctx.Done():
		case <-n.life.Done():
		}
	}
}
