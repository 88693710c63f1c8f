package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/chordal/chordal/internal/address"
	"github.com/chordal/chordal/internal/httpapi"
	"github.com/chordal/chordal/internal/server"
)

const (
	minDevNodes = 3
	maxDevNodes = 64 // the default peer ports must stay below the HTTP ports
)

// devRing is a whole ring in one process.
type devRing struct {
	launch
	dir     string
	nodes   int
	servers []*server.Server
}

func newDevCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Run a whole ring in one process, to try it out",
		Long: `Run a whole ring in one process, on loopback, until Ctrl-C. Node i uses each
port plus i. The data stays across restarts; delete the directory to start afresh.`,
		Example:           "  chordal dev\n  chordal dev --nodes 8 --data /tmp/ring --redis 127.0.0.1:16379",
		Args:              takes(0, 0),
		PreRunE:           fromEnvironment,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	var d devRing
	flags := cmd.Flags()
	flags.IntVar(&d.nodes, "nodes", 4, "how many nodes to run; on a restart, as many as before")
	flags.StringVar(&d.dir, "data", "chordal-dev", "`directory` for the nodes' data")
	d.addFlags(flags, "error")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := d.resolve(flags, cmd.ErrOrStderr()); err != nil {
			return err
		}
		if err := d.count(flags.Changed("nodes")); err != nil {
			return err
		}
		tuneCollector(d.nodes)
		defer d.close()
		if err := d.start(); err != nil {
			return err
		}
		if err := d.run(cmd.Context(), cmd.OutOrStdout(), cmd.ErrOrStderr()); err != nil {
			return startFailure(err)
		}
		return nil
	}
	return cmd
}

func (d *devRing) nodeDir(i int) string { return filepath.Join(d.dir, "node"+strconv.Itoa(i)) }

// count settles the number of nodes. Leaving any out could leave shards without a majority.
func (d *devRing) count(given bool) error {
	if d.nodes < minDevNodes || d.nodes > maxDevNodes {
		return usagef("--nodes must be from %d to %d: a ring starts from a base of r+1 members, and r is at least 2; run 'chordal dev --nodes 4'", minDevNodes, maxDevNodes)
	}
	if _, err := os.Stat(filepath.Join(d.dir, flagsFile)); err == nil {
		return usagef("%s is one node's directory; run it with 'chordal serve', or give dev another --data", d.dir)
	}
	before := 0
	for i := range maxDevNodes {
		if _, err := os.Stat(d.nodeDir(i)); err == nil {
			before = i + 1
		}
	}
	switch {
	case !given && before >= minDevNodes:
		d.nodes = before
	case d.nodes < before:
		return usagef("%s holds the data of %d nodes; give --nodes %[2]d or more, or another --data", d.dir, before)
	}
	return nil
}

func (d *devRing) start() error {
	var base []string
	for i := range d.nodes {
		network, err := d.networkOf(i)
		if err != nil {
			return err
		}
		s, err := server.Listen(network)
		if errors.Is(err, server.ErrOpenToPeers) || errors.Is(err, server.ErrWildcard) {
			return usagef("--listen must be on loopback for dev; use 'chordal serve' for a ring on a network")
		} else if err != nil {
			return startFailure(err)
		}
		d.servers = append(d.servers, s)
		base = append(base, s.Addresses().Advertise)
	}
	for i, s := range d.servers {
		config := d.node
		config.Dir, config.Base, config.Logger = d.nodeDir(i), base, config.Logger.With("node", base[i])
		if err := s.Start(config); err != nil {
			return startFailure(err)
		}
	}
	return nil
}

// networkOf returns node i's configuration: each port plus i, or any free one for port 0.
func (d *devRing) networkOf(i int) (server.Config, error) {
	network := d.network
	for _, p := range []struct {
		flag        string
		addr        *string
		defaultPort int
	}{
		{"listen", &network.Listen, server.PeerPort}, {"redis", &network.Redis, server.RedisPort},
		{"cluster", &network.Cluster, server.ClusterPort}, {"http", &network.HTTP, httpapi.DefaultPort},
	} {
		if *p.addr == "" && p.flag != "listen" {
			continue
		}
		normal, err := address.Normalize(*p.addr, p.defaultPort)
		if err != nil {
			return network, usagef("--%s %w", p.flag, err)
		}
		host, port, _ := net.SplitHostPort(normal)
		if number, _ := strconv.Atoi(port); number != 0 {
			*p.addr = net.JoinHostPort(host, strconv.Itoa(number+i))
		}
	}
	return network, nil
}

// run returns on a signal, or when a node fails. The rest carry on if one leaves.
func (d *devRing) run(signalled context.Context, stdout, stderr io.Writer) error {
	ctx, fail := context.WithCancelCause(signalled)
	var watchers sync.WaitGroup
	defer watchers.Wait()
	defer fail(nil)
	for i, s := range d.servers {
		watchers.Go(func() {
			select {
			case <-ctx.Done():
			case <-s.Done():
				if err := s.Err(); err != nil {
					fail(fmt.Errorf("node %d stopped: %w", i, err))
				} else if err := os.RemoveAll(d.nodeDir(i)); err != nil { // it has handed everything over
					fail(err)
				} else {
					fmt.Fprintf(stderr, "Node %d has left the ring.\n", i)
				}
			}
		})
	}
	if d.waitReady(ctx, stderr) {
		d.welcome(stdout)
	}
	<-ctx.Done()
	if signalled.Err() != nil {
		return nil
	}
	return context.Cause(ctx)
}

// waitReady reports whether every node became ready, and says why if that takes long.
func (d *devRing) waitReady(ctx context.Context, stderr io.Writer) bool {
	for i, s := range d.servers {
		for {
			attempt, cancel := context.WithTimeout(ctx, 10*time.Second)
			err := s.Node.WaitReady(attempt)
			slow := errors.Is(attempt.Err(), context.DeadlineExceeded)
			cancel()
			if err == nil {
				break
			}
			if !slow {
				return false
			}
			fmt.Fprintf(stderr, "Node %d is not ready yet: %v\n", i, err)
		}
	}
	return true
}

func (d *devRing) welcome(w io.Writer) {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	defer table.Flush()
	first := d.servers[0].Addresses()
	fmt.Fprintf(table, "A ring of %d nodes is ready, with its data in %s.\n\n", d.nodes, d.dir)
	header := "  NODE\tPEERS\tREDIS\tHTTP"
	if first.Cluster != "" {
		header += "\tCLUSTER"
	}
	fmt.Fprintln(table, header)
	for i, s := range d.servers {
		a := s.Addresses()
		fmt.Fprintln(table, strings.TrimRight(fmt.Sprintf("  %d\t%s\t%s\t%s\t%s", i, a.Advertise, a.Redis, a.HTTP, a.Cluster), "\t"))
	}

	fmt.Fprint(table, "\nTry, in another terminal:\n\n")
	program, flags, redisFlags := invocation(), "", ""
	if first.HTTP != server.DefaultHTTP {
		flags += " --addr " + shellWord(first.HTTP)
	}
	if d.passwordFile != "" {
		flags += " --password-file " + shellWord(d.passwordFile)
		redisFlags = " --askpass"
	}
	if first.HTTP != "" {
		for _, command := range []string{"set greeting hello", "get greeting", "lookup greeting", "status"} {
			fmt.Fprintf(table, "  %s %s%s\n", program, command, flags)
		}
	}
	if host, port, err := net.SplitHostPort(first.Redis); err == nil {
		if host != "127.0.0.1" {
			redisFlags += " -h " + host
		}
		fmt.Fprintf(table, "  redis-cli%s -p %s incr visits\n", redisFlags, port)
	}
	if first.HTTP != "" {
		fmt.Fprintf(table, "\nWatch the ring at http://%s/\n", first.HTTP)
	}
	fmt.Fprintln(table, "Ctrl-C stops it.")
}

// invocation returns what the user typed to run this program.
func invocation() string {
	if strings.Contains(os.Args[0], "go-build") {
		return "go run ./cmd/chordal"
	}
	return shellWord(os.Args[0])
}

func (d *devRing) close() {
	var closing sync.WaitGroup
	for _, s := range d.servers {
		closing.Go(func() {
			if err := s.Close(); err != nil {
				d.node.Logger.Error("stopping", "error", err)
			}
		})
	}
	closing.Wait()
}
