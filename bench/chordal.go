package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

func (l *lab) startChordal(ctx context.Context, c *cluster) error {
	c.connect = func(ctx context.Context, n int, r route) ([]client, error) {
		if r == direct {
			return c.slotClients(ctx, n)
		}
		return c.distribute(n, r, func(s *server) (client, error) { return dial(ctx, s.plain, c.valueSize) })
	}
	base := each(c.servers, func(s *server) string { return s.peer })
	for _, s := range c.servers {
		if err := l.serve(s, "--base", strings.Join(base, ",")); err != nil {
			return err
		}
	}
	_, err := l.awaitRing(ctx, c)
	return err
}

func (l *lab) serve(s *server, how ...string) error {
	s.args = slices.Concat([]string{l.chordal, "serve"}, l.serveFlags, how, []string{
		"--data", filepath.Join(s.home, "data"), "--listen", s.peer, "--redis", s.plain, "--cluster", s.direct, "--http", s.http,
	})
	if l.profile != "" {
		s.args = append(s.args, "--pprof")
	}
	return s.start()
}

// grow adds a node, and waits until it has its shards.
func (l *lab) grow(ctx context.Context, c *cluster) (survey, error) {
	added, err := l.newServers(chordal, 1)
	if err == nil {
		err = l.serve(added[0], "--join", c.servers[0].peer)
	}
	if err != nil {
		return survey{}, err
	}
	c.servers = append(c.servers, added[0])
	return l.awaitRing(ctx, c)
}

// survey is the part of /v1/ring that we use.
type survey struct {
	Members  []member
	Ideal    bool
	Replicas int
	Shards   struct {
		Total, Available, Misplaced int
		UnderReplicated             int `json:"under_replicated"`
	}
}

type member struct {
	Address         string
	Replicas, Leads int
	Bytes           float64
}

// awaitRing waits until every node is a member, every shard is in place, and no old replica is left.
func (l *lab) awaitRing(ctx context.Context, c *cluster) (ring survey, err error) {
	err = await(ctx, "a settled ring", 250*time.Millisecond, func(ctx context.Context) error {
		ring = survey{}
		body, err := l.get(ctx, c.servers[0], "/v1/ring")
		if err != nil {
			return err
		} else if err := json.Unmarshal(body, &ring); err != nil {
			return err
		}
		replicas, shards := 0, ring.Shards
		for _, m := range ring.Members {
			replicas += m.Replicas
		}
		if len(ring.Members) != len(c.servers) || !ring.Ideal || replicas != shards.Total*ring.Replicas ||
			shards.Available != shards.Total || shards.Misplaced+shards.UnderReplicated > 0 {
			return fmt.Errorf("the survey says %+v", ring)
		}
		return nil
	})
	if err != nil {
		return ring, err
	}
	return ring, l.awaitReady(ctx, c.servers...)
}

func (l *lab) awaitReady(ctx context.Context, servers ...*server) error {
	for _, s := range servers {
		err := await(ctx, s.name+" to be ready", 10*time.Millisecond, func(ctx context.Context) error {
			_, err := l.get(ctx, s, "/readyz")
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// movedBytes returns the snapshot bytes that all nodes have sent so far.
func (l *lab) movedBytes(ctx context.Context, c *cluster) (sum float64, err error) {
	for _, s := range c.servers {
		text, err := l.get(ctx, s, "/metrics")
		if err != nil {
			return 0, err
		}
		sent, err := figure(text, `chordal_moved_bytes_total{direction="sent"}`)
		if err != nil {
			return 0, err
		}
		sum += sent
	}
	return sum, nil
}

// saveProfile profiles the first node for the length of a turn, in whole seconds.
func (l *lab) saveProfile(ctx context.Context, c *cluster, turn string) error {
	profile, err := l.get(ctx, c.servers[0], fmt.Sprint("/debug/pprof/profile?seconds=", max(1, int(l.seconds))))
	if err != nil {
		return err
	}
	name := strings.NewReplacer(",", "", " ", "-").Replace(strings.ToLower(l.scenario + " " + turn))
	return os.WriteFile(filepath.Join(l.profile, name+".prof"), profile, 0o666)
}

func (l *lab) get(ctx context.Context, s *server, path string) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+s.http+path, nil)
	if err != nil {
		return nil, err
	}
	res, err := l.client.Do(req)
	if err != nil {
		return nil, err
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	if err == nil && res.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s of %s: %s: %s", path, s.name, res.Status, body)
	}
	return body, err
}
