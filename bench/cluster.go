package main

import (
	"context"
	"fmt"
)

const (
	chordal = "chordal"
	etcd    = "etcd"
	redis   = "redis"

	founders     = 3
	usualClients = 64
)

// cluster is one running system, and our record of what it must hold.
type cluster struct {
	system  string
	servers []*server
	ledger
	// connect returns n clients, which stop working when ctx ends.
	connect func(ctx context.Context, n int, r route) ([]client, error)
	// turns shifts clients among the servers, so that a key is not always read where it was written.
	turns int
}

// route says which servers a client talks to.
type route int

const (
	spread route = iota // one server each; too few clients to cover the servers visit each in turn
	pinned              // one server each, however few they are
	direct              // the leader of the key
)

// client sends a batch of requests at once, and checks each reply.
type client interface{ do([]request) error }

// rota is a client that uses others in turn.
type rota struct {
	clients []client
	next    int
}

func (r *rota) do(batch []request) error {
	r.next = (r.next + 1) % len(r.clients)
	return r.clients[r.next].do(batch)
}

// distribute makes n clients that know nothing of leaders.
func (c *cluster) distribute(n int, r route, dial func(*server) (client, error)) ([]client, error) {
	each := 1
	if r == spread && n < len(c.servers) {
		each = len(c.servers)
	}
	c.turns++
	clients := make([]client, n)
	for i := range clients {
		visits := new(rota)
		for j := range each {
			one, err := dial(c.servers[(c.turns+i+j)%len(c.servers)])
			if err != nil {
				return nil, err
			}
			visits.clients = append(visits.clients, one)
		}
		clients[i] = visits
	}
	return clients, nil
}

// start returns a cluster of three servers that holds the given number of keys.
func (l *lab) start(ctx context.Context, system string, keys int) (*cluster, error) {
	l.progress("starting %s", system)
	servers, err := l.newServers(system, founders)
	if err != nil {
		return nil, err
	}
	c := &cluster{system: system, servers: servers, ledger: ledger{valueSize: l.valueSize}}
	switch system {
	case chordal:
		err = l.startChordal(ctx, c)
	case etcd:
		err = l.startEtcd(ctx, c)
	case redis:
		err = startRedis(ctx, c)
	}
	if err != nil {
		return nil, fmt.Errorf("starting %s: %w", system, err)
	}
	return c, l.fill(ctx, c, keys)
}

// startAll starts each system that was asked for.
func (l *lab) startAll(ctx context.Context, keys int) (clusters []*cluster, err error) {
	for _, system := range l.systems {
		c, err := l.start(ctx, system, keys)
		if err != nil {
			return nil, err
		}
		clusters = append(clusters, c)
	}
	return clusters, nil
}
