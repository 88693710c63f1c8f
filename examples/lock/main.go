// Command lock shows a lock with fencing, on a ring of three nodes in one process.
// Worker A stalls past its lease, and its late write is refused.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/chordal/chordal"
)

func main() {
	if err := run(os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(out io.Writer) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	dir, err := os.MkdirTemp("", "chordal-lock")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	nodes, err := found(ctx, dir)
	for _, node := range nodes {
		if node != nil {
			defer node.Close()
		}
	}
	if err != nil {
		return err
	}
	return story(ctx, out, nodes[0], nodes[1])
}

func story(ctx context.Context, out io.Writer, a, b *chordal.Store) error {
	const key = "lock:report"
	var report file

	tokenA, err := acquire(ctx, a, key, 300*time.Millisecond)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "A takes the lock with token %d, and stalls.\n", tokenA)

	tokenB, err := acquire(ctx, b, key, time.Minute)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "A's lease runs out. B takes the lock with token %d, and writes.\n", tokenB)
	if err := report.write(tokenB, "by B"); err != nil {
		return err
	}

	if err := report.write(tokenA, "by A"); err != nil {
		fmt.Fprintf(out, "A wakes and writes, and is fenced off: %v.\n", err)
	}
	if errors.Is(release(ctx, a, key, tokenA), chordal.ErrConflict) {
		fmt.Fprintln(out, "A cannot release B's lock either.")
	}
	fmt.Fprintf(out, "The report is %s.\n", report.content)
	return release(ctx, b, key, tokenB)
}

// found starts a ring. In a real service, each process opens one node.
func found(ctx context.Context, dir string) (nodes [3]*chordal.Store, err error) {
	var listeners [3]net.Listener
	var base []string
	for i := range listeners {
		if listeners[i], err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
			return nodes, err
		}
		base = append(base, listeners[i].Addr().String())
	}
	founders, ctx := errgroup.WithContext(ctx)
	for i, listener := range listeners {
		founders.Go(func() (err error) {
			nodes[i], err = chordal.Open(ctx, chordal.Config{Dir: filepath.Join(dir, strconv.Itoa(i)), Listener: listener, Base: base})
			return err
		})
	}
	err = founders.Wait()
	return nodes, err
}
