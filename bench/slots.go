package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync/atomic"
)

const slots = 16384

// slotOf returns the Redis Cluster slot of a key without a hash tag: its CRC-16/XMODEM.
func slotOf(key []byte) int {
	var crc uint16
	for _, b := range key {
		x := crc>>8 ^ uint16(b)
		x ^= x >> 4
		crc = crc<<8 ^ x<<12 ^ x<<5 ^ x
	}
	return int(crc % slots)
}

// slotMap is shared by a turn's clients, as it is within an application.
type slotMap struct {
	addresses []string
	leaders   [slots]atomic.Int32 // indexes of addresses
}

func (m *slotMap) assign(first, last int, address string) error {
	leader := slices.Index(m.addresses, address)
	if leader < 0 || first < 0 || last >= slots {
		return fmt.Errorf("%w: slots %d to %d at %s", errWrongReply, first, last, address)
	}
	for slot := first; slot <= last; slot++ {
		m.leaders[slot].Store(int32(leader))
	}
	return nil
}

func (m *slotMap) fetch(ctx context.Context) error {
	reply, err := call(ctx, m.addresses[0], "CLUSTER", "SLOTS")
	if err != nil {
		return err
	}
	spans, _ := reply.([]any)
	if len(spans) == 0 {
		return fmt.Errorf("%w to CLUSTER SLOTS: %v", errWrongReply, reply)
	}
	for _, span := range spans {
		var first, last, port int
		var host string
		if _, err := fmt.Sscanf(fmt.Sprint(span), "[%d %d [%s %d", &first, &last, &host, &port); err != nil {
			return fmt.Errorf("%w to CLUSTER SLOTS: %v", errWrongReply, span)
		}
		if err := m.assign(first, last, host+":"+strconv.Itoa(port)); err != nil {
			return err
		}
	}
	return nil
}

// slotClient is a cluster-aware Redis client, with a connection to each server.
type slotClient struct {
	*slotMap
	conns []*conn
	parts [][]request // of the batch in hand, by server
}

func (c *cluster) slotClients(ctx context.Context, n int) ([]client, error) {
	m := &slotMap{addresses: each(c.servers, func(s *server) string { return s.direct })}
	if err := m.fetch(ctx); err != nil {
		return nil, err
	}
	clients := make([]client, n)
	for i := range clients {
		sc := &slotClient{slotMap: m, parts: make([][]request, len(m.addresses))}
		for _, address := range m.addresses {
			conn, err := dial(ctx, address, c.valueSize)
			if err != nil {
				return nil, err
			}
			sc.conns = append(sc.conns, conn)
		}
		clients[i] = sc
	}
	return clients, nil
}

func (c *slotClient) slot(r request) int { return slotOf(c.conns[0].key(r)) }

func (c *slotClient) do(batch []request) (err error) {
	const redirections = 100
	for range redirections {
		if batch, err = c.try(batch); err != nil || len(batch) == 0 {
			return err
		}
	}
	return fmt.Errorf("a request was redirected %d times", redirections)
}

// try sends each request to its leader, and returns those that were redirected.
func (c *slotClient) try(batch []request) (again []request, err error) {
	for _, r := range batch {
		leader := c.leaders[c.slot(r)].Load()
		c.parts[leader] = append(c.parts[leader], r)
	}
	for i, part := range c.parts {
		if len(part) > 0 {
			if err := c.conns[i].send(part); err != nil {
				return nil, err
			}
		}
	}
	for i, part := range c.parts {
		for _, r := range part {
			err := c.conns[i].receive(r)
			if to, ok := errors.AsType[moved](err); ok {
				again, err = append(again, r), c.assign(c.slot(r), c.slot(r), string(to))
			}
			if err != nil {
				return nil, err
			}
		}
		c.parts[i] = part[:0]
	}
	return again, nil
}
