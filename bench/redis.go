package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"
)

const redisTerms = "Redis is a cluster of 3 masters with `appendfsync always`, no replicas and no log rewrites, " +
	"and its clients are always cluster-aware. It keeps one copy where the others keep three, so it shows the ceiling."

func startRedis(ctx context.Context, c *cluster) error {
	c.connect = func(ctx context.Context, n int, _ route) ([]client, error) { return c.slotClients(ctx, n) }
	for _, s := range c.servers {
		s.args = []string{
			"redis-server", "--bind", loopback, "--port", portOf(s.direct), "--dir", s.home, "--loglevel", "warning",
			"--cluster-enabled", "yes", "--cluster-port", portOf(s.peer), "--save", "",
			"--appendonly", "yes", "--appendfsync", "always", "--auto-aof-rewrite-percentage", "0",
		}
		if err := s.start(); err != nil {
			return err
		}
	}
	// until repeats a command until its reply contains want.
	until := func(s *server, want string, command ...string) error {
		return await(ctx, s.name, 100*time.Millisecond, func(ctx context.Context) error {
			reply, err := call(ctx, s.direct, command...)
			if text := fmt.Sprint(reply); err == nil && !strings.Contains(text, want) {
				return errors.New(text)
			}
			return err
		})
	}
	for i, s := range c.servers {
		first, last := i*slots/len(c.servers), (i+1)*slots/len(c.servers)-1
		if err := until(s, "OK", "CLUSTER", "ADDSLOTSRANGE", fmt.Sprint(first), fmt.Sprint(last)); err != nil {
			return err
		}
		for _, other := range c.servers[:i] {
			if err := until(s, "OK", "CLUSTER", "MEET", loopback, portOf(other.direct), portOf(other.peer)); err != nil {
				return err
			}
		}
	}
	for _, s := range c.servers {
		if err := until(s, "cluster_state:ok", "CLUSTER", "INFO"); err != nil {
			return err
		}
	}
	return nil
}
