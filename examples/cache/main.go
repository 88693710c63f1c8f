// Command cache is a sharded cache on package ring. It runs a few nodes in one
// process, and shows that a join or a failure moves only one node's share of the keys.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/chordal/chordal/ring"
)

const keys = 300

func main() {
	if err := run(os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(out io.Writer) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	var misses atomic.Int64
	load := func(key string) string {
		misses.Add(1)
		return strings.ToUpper(key)
	}

	caches, err := found(ctx, 3, load)
	defer func() {
		for _, c := range caches {
			if c != nil {
				c.close()
			}
		}
	}()
	if err != nil {
		return err
	}
	readAll := func(when string) error {
		for i := range keys {
			key := fmt.Sprint("key ", i)
			value, err := caches[i%len(caches)].get(ctx, key)
			if err != nil {
				return err
			}
			if value != strings.ToUpper(key) {
				return fmt.Errorf("%q has the value %q", key, value)
			}
		}
		_, err := fmt.Fprintf(out, "%-22s %3d misses in %d reads\n", when+":", misses.Swap(0), keys)
		return err
	}

	if err := readAll("three cold nodes"); err != nil {
		return err
	}
	if err := readAll("three warm nodes"); err != nil {
		return err
	}

	newcomer, err := startCache(ctx, ring.Config{Listen: "127.0.0.1:0", Join: []string{caches[0].node.Self().Address}}, load)
	if err != nil {
		return err
	}
	caches = append(caches, newcomer)
	if err := readAll("a fourth has joined"); err != nil {
		return err
	}

	caches[0].close()
	caches = caches[1:]
	return readAll("a founder has failed")
}

// found starts the founders side by side, since each waits for the others.
func found(ctx context.Context, n int, load func(string) string) ([]*cache, error) {
	var listeners []net.Listener
	var base []string
	for range n {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		listeners, base = append(listeners, l), append(base, l.Addr().String())
	}
	caches := make([]*cache, n)
	founding, ctx := errgroup.WithContext(ctx)
	for i, l := range listeners {
		founding.Go(func() (err error) {
			caches[i], err = startCache(ctx, ring.Config{Listener: l, Base: base}, load)
			return err
		})
	}
	return caches, founding.Wait()
}
