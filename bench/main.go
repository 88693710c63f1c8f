// Bench measures Chordal beside etcd and Redis on one Linux machine, and prints
// Markdown tables with each target marked met or missed.
//
//	go -C bench run . [flags] [scenario...]
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/pflag"
)

type scenario struct {
	name, about string
	run         func(*lab, context.Context) error
	compares    bool // runs the other systems too
	onRequest   bool // too long for the default set
}

func scenarios() []scenario {
	return []scenario{
		{name: "plain", about: "SET and GET by plain clients spread over the nodes", run: (*lab).plain, compares: true},
		{name: "cluster", about: "64 clients that go straight to each key's leader", run: (*lab).clusterAware, compares: true},
		{name: "pipeline", about: "one connection, with and without a pipeline of 64", run: (*lab).pipeline},
		{name: "idle", about: "CPU, memory and disk writes without clients", run: (*lab).idle, compares: true},
		{name: "keys", about: "rates, peak memory and restarts with --many-keys", run: (*lab).manyKeys},
		{name: "keys-10m", about: "the same with 1, then 10 million keys (only if named)", run: (*lab).tenMillionKeys, onRequest: true},
		{name: "join", about: "a fourth node joins under load", run: (*lab).join},
		{name: "nodes", about: "balance and idle traffic in rings of --nodes", run: (*lab).ringSizes},
	}
}

type options struct {
	scenarios                 []scenario
	systems, ops, serveFlags  []string
	clients, sizes, nodes     []int
	rounds                    int
	keys, joinKeys, valueSize int
	seconds, idleSeconds      float64
	chordal, dir, profile     string
	etcdUnshared              bool
}

func (o *options) flags() *pflag.FlagSet {
	f := pflag.NewFlagSet("bench", pflag.ContinueOnError)
	f.SortFlags = false
	f.StringSliceVar(&o.systems, "systems", []string{chordal, etcd, redis}, "the systems to run")
	f.StringSliceVar(&o.ops, "ops", []string{"set", "get"}, "the requests to measure")
	f.IntSliceVar(&o.clients, "clients", []int{1, 64, 512}, "numbers of clients, for plain")
	f.IntVar(&o.rounds, "rounds", 3, "turns that each system gets")
	f.Float64Var(&o.seconds, "seconds", 2, "length of a turn")
	f.Float64Var(&o.idleSeconds, "idle-seconds", 10, "how long idle nodes are watched, after half as long a rest")
	f.IntVar(&o.keys, "keys", 100_000, "keys in the store")
	f.IntVar(&o.valueSize, "value-size", 256, "`bytes` in a value")
	f.IntSliceVar(&o.sizes, "many-keys", []int{1_000_000}, "rising numbers of keys, for keys")
	f.IntVar(&o.joinKeys, "join-keys", 300_000, "keys in the store, for join")
	f.IntSliceVar(&o.nodes, "nodes", []int{4, 12, 24}, "rising ring sizes, for nodes")
	f.StringVar(&o.chordal, "chordal", "", "`path` of the program (default: build ../cmd/chordal)")
	f.StringArrayVar(&o.serveFlags, "serve-flag", nil, "one more `flag` for every node, as in --serve-flag=--shards=16")
	f.BoolVar(&o.etcdUnshared, "etcd-unshared", false, "give each etcd client its own connection")
	f.StringVar(&o.profile, "profile", "", "save a CPU profile of one Chordal node for each turn in this `directory`")
	f.StringVar(&o.dir, "dir", os.TempDir(), "`directory` on the disk to be measured")
	return f
}

func parse(args []string, help io.Writer) (*options, error) {
	o, all := new(options), scenarios()
	f := o.flags()
	f.Usage = func() {
		fmt.Fprint(help, "Usage: go -C bench run . [flags] [scenario...]\n\nScenarios:\n")
		for _, s := range all {
			fmt.Fprintf(help, "  %-9s %s\n", s.name, s.about)
		}
		fmt.Fprintf(help, "\nFlags:\n%s\nOne quick figure:\n  go -C bench run . --systems chordal --clients 64 --ops set --rounds 1 plain\n", f.FlagUsages())
	}
	if err := f.Parse(args); err != nil {
		return nil, err
	}
	for _, name := range f.Args() {
		i := slices.IndexFunc(all, func(s scenario) bool { return s.name == name })
		if i < 0 {
			return nil, fmt.Errorf("there is no scenario %q; --help lists them", name)
		} else if !all[i].compares && !o.runs(chordal) {
			return nil, fmt.Errorf("%s measures only chordal, which --systems leaves out", name)
		}
		o.scenarios = append(o.scenarios, all[i])
	}
	if f.NArg() == 0 {
		o.scenarios = slices.DeleteFunc(all, func(s scenario) bool { return s.onRequest || !s.compares && !o.runs(chordal) })
	}
	return o, o.validate()
}

func (o *options) validate() error {
	switch {
	case !choiceOf(o.systems, chordal, etcd, redis):
		return errors.New("--systems takes some of chordal, etcd and redis, each once")
	case !choiceOf(o.ops, "set", "get"):
		return errors.New("--ops takes set, get or both")
	case o.rounds < 1 || !(o.seconds > 0) || !(o.idleSeconds > 0):
		return errors.New("--rounds, --seconds and --idle-seconds must be more than 0")
	case slices.Min(o.clients) < 1:
		return errors.New("--clients must be at least 1")
	case o.valueSize < 8 || o.valueSize > 8192:
		return errors.New("--value-size must be from 8 to 8192")
	case o.keys < max(usualClients, slices.Max(o.clients)) || o.joinKeys < usualClients:
		return fmt.Errorf("every client needs a key of its own: --keys must be at least --clients, and it and --join-keys at least %d", usualClients)
	case !slices.IsSorted(o.sizes) || o.sizes[0] < usualClients:
		return fmt.Errorf("--many-keys must rise from at least %d", usualClients)
	case !slices.IsSorted(o.nodes) || o.nodes[0] < founders:
		return fmt.Errorf("--nodes must rise from at least %d", founders)
	}
	return nil
}

func choiceOf(chosen []string, allowed ...string) bool {
	known := slices.DeleteFunc(allowed, func(s string) bool { return !slices.Contains(chosen, s) })
	return len(chosen) > 0 && len(known) == len(chosen)
}

func (o *options) runs(system string) bool { return slices.Contains(o.systems, system) }

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

func main() {
	o, err := parse(os.Args[1:], os.Stdout)
	if errors.Is(err, pflag.ErrHelp) {
		return
	} else if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}
	// etcd's client allocates freely, and collecting after it would take CPU from etcd.
	debug.SetGCPercent(800)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE) // a closed pipe must not skip the clean-up
	err = run(ctx, o, strings.Join(os.Args[1:], " "))
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// run fails on a wrong reply or a dead server. A missed target is only reported.
func run(ctx context.Context, o *options, args string) error {
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	l := &lab{options: o, report: report{out: os.Stdout}, abort: abort, began: time.Now()}
	defer l.close()
	if err := l.open(ctx); err != nil {
		return err
	}
	if err := l.introduce(ctx, args); err != nil {
		return err
	}
	defer l.verdicts()
	for _, s := range o.scenarios {
		l.scenario = s.name
		if err := s.run(l, ctx); err != nil {
			if ctx.Err() != nil {
				err = context.Cause(ctx)
			}
			return fmt.Errorf("%s: %w", s.name, err)
		}
		l.clear()
	}
	l.progress("done")
	return nil
}
