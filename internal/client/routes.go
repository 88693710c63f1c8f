package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/chordal/chordal/internal/httpapi"
	"github.com/chordal/chordal/internal/report"
)

// keyed puts the key in the query, where no proxy will tidy it.
func keyed(method, path, key string) request {
	return request{method: method, path: path, query: url.Values{"key": {key}}}
}

// Get returns a key's value.
func (c *Client) Get(ctx context.Context, key string) ([]byte, error) {
	value, _, err := c.do(ctx, keyed(http.MethodGet, "/v1/kv", key))
	return value, err
}

// Put stores a value, for good if ttl is 0.
func (c *Client) Put(ctx context.Context, key string, value []byte, ttl time.Duration) error {
	r := keyed(http.MethodPut, "/v1/kv", key)
	r.body = value
	if ttl != 0 {
		r.query.Set("ttl", ttl.String())
	}
	_, _, err := c.do(ctx, r)
	return err
}

// Delete removes a key.
func (c *Client) Delete(ctx context.Context, key string) error {
	_, _, err := c.do(ctx, keyed(http.MethodDelete, "/v1/kv", key))
	return err
}

// Keys returns a page of the keys that match a glob. The first cursor is empty.
func (c *Client) Keys(ctx context.Context, match, cursor string) (httpapi.Keys, error) {
	query := url.Values{"match": {match}, "cursor": {cursor}}
	return decode[httpapi.Keys](ctx, c, request{method: http.MethodGet, path: "/v1/keys", query: query})
}

// Export returns a page of the store as JSON Lines. The first and last cursors are empty.
func (c *Client) Export(ctx context.Context, cursor string) (lines []byte, next string, err error) {
	lines, header, err := c.persist(ctx, request{method: http.MethodGet, path: "/v1/export", query: url.Values{"cursor": {cursor}}})
	return lines, header.Get(httpapi.CursorHeader), err
}

// Import stores the records in some JSON Lines.
func (c *Client) Import(ctx context.Context, lines []byte) error {
	_, _, err := c.persist(ctx, request{method: http.MethodPost, path: "/v1/import", body: lines})
	return err
}

// Node returns the node's account of itself.
func (c *Client) Node(ctx context.Context) (report.Node, error) {
	return decode[report.Node](ctx, c, request{method: http.MethodGet, path: "/v1/node"})
}

// Survey returns a survey that began after the call.
func (c *Client) Survey(ctx context.Context) (report.Ring, error) {
	return decode[report.Ring](ctx, c, request{method: http.MethodGet, path: "/v1/ring", query: url.Values{"fresh": {"true"}}})
}

// Lookup says where a key belongs and where it lives.
func (c *Client) Lookup(ctx context.Context, key string) (report.Lookup, error) {
	return decode[report.Lookup](ctx, c, keyed(http.MethodGet, "/v1/lookup", key))
}

// Leave takes the node out of its ring. Cancelling ctx calls that off.
func (c *Client) Leave(ctx context.Context, progress func(report.Leave)) error {
	reply, err := c.open(ctx, request{method: http.MethodPost, path: "/v1/leave"})
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	for events := json.NewDecoder(reply.Body); ; {
		var event httpapi.LeaveEvent
		switch err := events.Decode(&event); {
		case err != nil && ctx.Err() != nil:
			return errors.New("interrupted; the node stays in the ring unless it had just finished: see 'chordal status'")
		case err != nil:
			return fmt.Errorf("lost %s while it was leaving (%w); see 'chordal status' through another node", c.base.Host, err)
		case event.Error != nil:
			return event.Error
		case event.Done:
			return nil
		}
		progress(event.Leave)
	}
}

// PlanRecovery says what Recover would do.
func (c *Client) PlanRecovery(ctx context.Context) (report.Recovery, error) {
	return decode[report.Recovery](ctx, c, request{method: http.MethodGet, path: "/v1/recovery"})
}

// Recover carries out the plan with that token, if it is still the plan.
func (c *Client) Recover(ctx context.Context, token string) (report.Recovery, error) {
	return decode[report.Recovery](ctx, c, request{method: http.MethodPost, path: "/v1/recovery", query: url.Values{"token": {token}}})
}
