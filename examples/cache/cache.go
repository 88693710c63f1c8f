package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/chordal/chordal/ring"
)

// cache is one node of a read-through cache. Each key is kept by its owner alone.
//
// Ownership is eventual, so for a moment two nodes may both load a key. A cache
// of values that do not change loses nothing by that.
type cache struct {
	node   *ring.Node
	load   func(key string) string // the slow thing that is being cached
	server *http.Server
	tasks  sync.WaitGroup

	mu     sync.Mutex
	values map[string]string
}

func startCache(ctx context.Context, config ring.Config, load func(string) string) (*cache, error) {
	service, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	config.Label = "http://" + service.Addr().String() // lookups hand this to the other nodes
	node, err := ring.Start(ctx, config)
	if err != nil {
		return nil, errors.Join(err, service.Close())
	}

	c := &cache{node: node, load: load, values: map[string]string{}}
	c.server = &http.Server{ReadHeaderTimeout: time.Second, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/octet-stream")
		fmt.Fprint(w, c.local(r.URL.Query().Get("key")))
	})}
	c.tasks.Go(func() { _ = c.server.Serve(service) })
	c.tasks.Go(func() {
		for arc := range node.Arcs(context.Background()) {
			c.mu.Lock()
			maps.DeleteFunc(c.values, func(key, _ string) bool { return !arc.Contains(key) })
			c.mu.Unlock()
		}
	})
	return c, nil
}

// get returns a key's value, from whichever node owns it.
func (c *cache) get(ctx context.Context, key string) (string, error) {
	owner, err := c.node.Owner(ctx, key)
	if err != nil {
		return "", err
	}
	if owner == c.node.Self() {
		return c.local(key), nil
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, owner.Label+"?key="+url.QueryEscape(key), nil)
	if err != nil {
		return "", err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return "", fmt.Errorf("%s answered %s", owner.Label, response.Status)
	}
	value, err := io.ReadAll(response.Body)
	return string(value), err
}

func (c *cache) local(key string) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	value, ok := c.values[key]
	if !ok {
		value = c.load(key)
		c.values[key] = value
	}
	return value
}

func (c *cache) close() {
	_ = c.node.Close()
	_ = c.server.Close()
	c.tasks.Wait()
}
