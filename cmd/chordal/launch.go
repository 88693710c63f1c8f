package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/pprof"
	"os"
	"runtime/debug"
	"strings"

	"github.com/spf13/pflag"

	"github.com/chordal/chordal/internal/node"
	"github.com/chordal/chordal/internal/server"
	"github.com/chordal/chordal/internal/text"
)

// launch holds the flags that serve and dev share.
type launch struct {
	network      server.Config
	node         node.Config
	passwordFile string
	pprof        bool
	logLevel     string
	logJSON      bool
}

func (l *launch) addFlags(flags *pflag.FlagSet, logLevel string) {
	flags.StringVar(&l.network.Listen, "listen", server.DefaultListen, "`address` for peer traffic")
	flags.StringVar(&l.network.Redis, "redis", server.DefaultRedis, "`address` for Redis clients, or off")
	flags.StringVar(&l.network.HTTP, "http", server.DefaultHTTP, "`address` for the HTTP API, dashboard and metrics, or off")
	flags.StringVar(&l.network.Cluster, "cluster", "off", "`address` for cluster-aware Redis clients")
	flags.IntVar(&l.node.Successors, "successors", 0, "r, the length of successor lists; fixed at founding (default: founders - 1, at most 5)")
	flags.IntVar(&l.node.Replicas, "replicas", 0, "copies of each shard, at most r+1; fixed at founding (default 3)")
	flags.IntVar(&l.node.Shards, "shards", 0, "a power of two up to 16384; fixed at founding (default 64)")
	flags.DurationVar(&l.node.ReplaceAfter, "replace-after", 0, "how long a member may be silent before its replicas are rebuilt (default 2m)")
	flags.StringVar(&l.passwordFile, "password-file", "", "`file` with the password that clients must give")
	flags.BoolVar(&l.network.Insecure, "insecure", false, "consent to listen beyond loopback without TLS or a password")
	flags.BoolVar(&l.pprof, "pprof", false, "serve profiles under /debug/pprof/")
	flags.StringVar(&l.logLevel, "log-level", logLevel, "`level`: debug, info, warn or error")
	flags.BoolVar(&l.logJSON, "log-json", false, "log in JSON")
	flags.SortFlags = false
}

// resolve turns the flags into the two configurations.
func (l *launch) resolve(flags *pflag.FlagSet, logs io.Writer) (err error) {
	for _, name := range []string{"successors", "replicas", "shards", "replace-after"} {
		// To a node, zero means that the flag was not given.
		if value := flags.Lookup(name).Value.String(); flags.Changed(name) && (value == "0" || value == "0s" || value[0] == '-') {
			return usagef("--%s must be more than 0", name)
		}
	}
	for _, addr := range []*string{&l.network.Redis, &l.network.Cluster, &l.network.HTTP} {
		if strings.EqualFold(*addr, "off") {
			*addr = ""
		}
	}
	if l.passwordFile != "" {
		if l.network.Password, err = text.ReadPassword(l.passwordFile); err != nil {
			return exit(statusUsage, err)
		}
	}
	var level slog.Level
	if level.UnmarshalText([]byte(l.logLevel)) != nil {
		return usagef("--log-level must be debug, info, warn or error")
	}
	options := &slog.HandlerOptions{Level: level}
	l.node.Logger = slog.New(slog.NewTextHandler(logs, options))
	if l.logJSON {
		l.node.Logger = slog.New(slog.NewJSONHandler(logs, options))
	}
	if l.pprof {
		profiles := http.NewServeMux()
		profiles.HandleFunc("/debug/pprof/", pprof.Index)
		profiles.HandleFunc("/debug/pprof/profile", pprof.Profile)
		profiles.HandleFunc("/debug/pprof/trace", pprof.Trace)
		l.network.Pprof = profiles
	}
	l.network.Version = thisBuild().Version
	return nil
}

// tuneCollector suits the garbage collector to a node, whose heap is small but
// turns over fast. The limit is for floods of the largest values. A lower one has
// the runtime give back, and fault in again, the pages of every large request.
func tuneCollector(nodes int) {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(120)
	}
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(int64(nodes) * 750 << 20)
	}
}

// startFailure says what to do about a node that cannot start, or that stopped.
func startFailure(err error) error {
	bad, ok := errors.AsType[*server.SettingError](err)
	switch {
	case errors.Is(err, node.ErrConfig), errors.Is(err, node.ErrLocked):
		return exit(statusUsage, err)
	case !ok:
		return exit(statusUnknown, err)
	}
	advice := ""
	switch {
	case errors.Is(err, server.ErrInUse):
		advice = fmt.Sprintf("; stop what listens there, which may be this very node, or give --%s another port", bad.Setting)
	case errors.Is(err, server.ErrWildcard):
		advice = "; give --advertise the address that they should dial"
	case errors.Is(err, server.ErrOpenToPeers):
		advice = `. Make a certificate for each node's host, and give this node its own:
  chordal certs HOST1 HOST2 HOST3
  chordal serve ... --tls-ca certs/ca.crt --tls-cert certs/HOST1.crt --tls-key certs/HOST1.key
Or, on a network that you trust, add --insecure.`
	case errors.Is(err, server.ErrOpenToClients):
		advice = `. Make one, and give it to the node and its clients:
  (umask 077; head -c 24 /dev/urandom | base64 > password)
  chordal serve ... --password-file password
Or, on a network that you trust, add --insecure.`
	}
	return usagef("--%w%s", bad, advice)
}
