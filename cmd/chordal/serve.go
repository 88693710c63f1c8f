package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/chordal/chordal/internal/address"
	"github.com/chordal/chordal/internal/peer"
	"github.com/chordal/chordal/internal/server"
)

// serveFlags is a launch with the flags that only serve has.
type serveFlags struct {
	launch
	base, join    []string
	httpHosts     string
	ca, cert, key string
}

func newServeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve --data DIR [--base A,B,C,D | --join A[,B...]]",
		Short: "Run one node",
		Long: `Run one node until SIGTERM or Ctrl-C.

Found a ring by giving the same --base to at least three nodes, or join one
through any of its members. After that --data is enough: the directory remembers
the ring, and the addresses and files last given. Each flag can also come from
the environment, as CHORDAL_PASSWORD_FILE does for --password-file.`,
		Example: `  # Join the ring that "chordal dev" runs.
  chordal serve --data node5 --join 127.0.0.1:7400 --listen 127.0.0.1:7404 --redis 127.0.0.1:6383 --http 127.0.0.1:7484

  # Be one of four founders, on machines of their own.
  chordal serve --data /var/lib/chordal --listen 10.0.0.1 --base 10.0.0.1,10.0.0.2,10.0.0.3,10.0.0.4 \
    --tls-ca certs/ca.crt --tls-cert certs/10.0.0.1.crt --tls-key certs/10.0.0.1.key`,
		PreRunE:           fromEnvironment,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	var f serveFlags
	flags := cmd.Flags()
	flags.StringVar(&f.node.Dir, "data", "", "the node's data `directory`")
	flags.StringArrayVar(&f.base, "base", nil, "found a ring with the nodes at these peer `addresses`, this one included")
	flags.StringArrayVar(&f.join, "join", nil, "join a ring through any of these peer `addresses`")
	flags.StringVar(&f.network.Advertise, "advertise", "", "the `address` that peers dial (default: --listen)")
	f.addFlags(flags, "info")
	flags.StringVar(&f.ca, "tls-ca", "", "`file` with the authority that signs peers' certificates")
	flags.StringVar(&f.cert, "tls-cert", "", "`file` with this node's certificate")
	flags.StringVar(&f.key, "tls-key", "", "`file` with its private key")
	flags.BoolVar(&f.network.TLSClients, "tls-clients", false, "serve the client ports over TLS too")
	flags.StringVar(&f.httpHosts, "http-host", "", "more host `names` that HTTP answers to when there is no password")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := f.takeStrays(args); err != nil {
			return err
		}
		if f.node.Dir == "" {
			return usagef("--data is missing; give the node a directory, or try a whole ring with 'chordal dev'")
		}
		recalled, err := recallFlags(f.node.Dir, flags)
		if err == nil {
			err = f.resolve(cmd)
		}
		if err != nil {
			return explainRecalled(err, recalled)
		}
		tuneCollector(1)
		s, err := server.Listen(f.network)
		if err == nil {
			err = s.Start(f.node)
		}
		if err != nil {
			return explainRecalled(startFailure(err), recalled)
		}
		defer s.Close()
		if err := rememberFlags(f.node.Dir, flags); err != nil {
			return exit(statusUnknown, err)
		}
		a := s.Addresses()
		f.node.Logger.Info("listening", "peers", a.Advertise, "redis", a.Redis, "cluster", a.Cluster, "http", a.HTTP, "version", f.network.Version)
		if len(recalled) > 0 {
			f.node.Logger.Info("using flags from the last start", "flags", strings.Join(recalled, " "))
		}
		return f.await(cmd.Context(), s)
	}
	return cmd
}

// takeStrays mends "--base a, b, c", which the shell splits at the spaces.
func (f *serveFlags) takeStrays(args []string) error {
	list := &f.base
	if len(f.join) > 0 {
		list = &f.join
	}
	for _, arg := range args {
		if len(*list) == 0 || len(f.base) > 0 && len(f.join) > 0 ||
			!strings.HasSuffix((*list)[len(*list)-1], ",") && !strings.HasPrefix(arg, ",") {
			return usagef("unexpected argument %q; serve takes only flags, and commas separate addresses", arg)
		}
		*list = append(*list, arg)
	}
	return nil
}

func (f *serveFlags) resolve(cmd *cobra.Command) (err error) {
	if err := f.launch.resolve(cmd.Flags(), cmd.ErrOrStderr()); err != nil {
		return err
	}
	if f.node.Base, err = address.ParseList(strings.Join(f.base, ","), server.PeerPort); err != nil {
		return usagef("--base %w", err)
	}
	if f.node.Join, err = address.ParseList(strings.Join(f.join, ","), server.PeerPort); err != nil {
		return usagef("--join %w", err)
	}
	f.network.HTTPHosts = strings.Fields(strings.ReplaceAll(f.httpHosts, ",", " "))
	if f.ca+f.cert+f.key == "" {
		return nil
	}
	if f.ca == "" || f.cert == "" || f.key == "" {
		return usagef("TLS needs all of --tls-ca, --tls-cert and --tls-key; 'chordal certs' makes the files")
	}
	if f.network.TLS, err = peer.LoadTLS(f.ca, f.cert, f.key); err != nil {
		return exit(statusUsage, err)
	}
	return nil
}

// await returns once the node has stopped, on a signal or by itself.
func (f *serveFlags) await(ctx context.Context, s *server.Server) error {
	if s.Node.WaitReady(ctx) == nil {
		f.node.Logger.Info("ready")
	}
	select {
	case <-ctx.Done():
		f.node.Logger.Info("stopping")
	case <-s.Done():
	}
	closeErr := s.Close()
	if err := s.Err(); err != nil {
		return startFailure(fmt.Errorf("the node stopped: %w", err))
	}
	if closeErr != nil {
		return exit(statusUnknown, closeErr)
	}
	return nil
}
