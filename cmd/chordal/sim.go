package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/chordal/chordal/internal/sim"
)

// simExperiment is one of the simulator's commands.
type simExperiment struct {
	cobra.Command
	run func(context.Context, sim.Options) (*sim.Table, error)
	// defaults has zero for Lookups, Runs or Shards if the experiment has no use for it.
	defaults sim.Options
	plots    bool
}

func newSimCommand() *cobra.Command {
	published := sim.Options{Nodes: sim.PublishedNodes, Successors: sim.PublishedSuccessors, Lookups: 10_000}
	root := (&simExperiment{Command: cobra.Command{
		Use:   "sim",
		Short: "Simulate a ring, with messages in flight, from one seed",
		Long: `Simulate a ring, with messages in flight, from one seed.

The nodes run the daemon's own maintenance, lookup and healing code. A run grows
a ring and churns it, checking the invariant, and then breaks the paper's
assumptions with lost messages, a partition and the death of r+2 neighbours.
After each phase the ring must become ideal. The same seed replays the same run.`,
		Example: "  chordal sim\n  chordal sim --nodes 20 --successors 2 --runs 500\n  chordal sim failures --svg table2.svg",
	}, run: sim.Run, defaults: sim.Options{Nodes: 100, Successors: 5, Runs: 1}}).command()

	for _, e := range []*simExperiment{
		{Command: cobra.Command{
			Use: "heal", Short: "Heal split, loopy and random pointer graphs", Example: "  chordal sim heal --nodes 200 --runs 10",
		}, run: sim.Heal, defaults: sim.Options{Nodes: 64, Successors: 3, Runs: 100}},
		{Command: cobra.Command{
			Use: "paths", Short: "Measure lookup paths as the ring grows, beside the published formula", Example: "  chordal sim paths --nodes 100000 --svg paths.svg",
		}, run: sim.Paths, defaults: sim.Options{Nodes: 16_384, Successors: sim.PublishedSuccessors, Lookups: 10_000}, plots: true},
		{Command: cobra.Command{
			Use: "failures", Short: "Repeat the Chord paper's Table II: mass failure without repair", Example: "  chordal sim failures --csv table2.csv",
		}, run: sim.Failures, defaults: published, plots: true},
		{Command: cobra.Command{
			Use: "churn", Short: "Repeat the Chord paper's Table III: lookups during joins and leaves", Example: "  chordal sim churn --csv table3.csv",
		}, run: sim.Churn, defaults: published, plots: true},
		{Command: cobra.Command{
			Use: "balance", Short: "Measure how evenly the slot choice shares out the circle", Example: "  chordal sim balance --nodes 300 --shards 0",
		}, run: sim.Balance, defaults: sim.Options{Nodes: 24, Successors: 3, Runs: 100, Shards: 64}, plots: true},
	} {
		root.AddCommand(e.command())
	}
	return root
}

func (e *simExperiment) command() *cobra.Command {
	cmd, options := &e.Command, e.defaults
	var asJSON bool
	var csvPath, svgPath string
	flags := cmd.Flags()
	flags.IntVar(&options.Nodes, "nodes", options.Nodes, "the size of the ring")
	flags.IntVar(&options.Successors, "successors", options.Successors, "r, the length of a successor list")
	flags.Uint64Var(&options.Seed, "seed", 1, "decides everything that happens")
	if options.Runs > 0 {
		flags.IntVar(&options.Runs, "runs", options.Runs, "how many seeds to try, counting up from --seed")
	}
	if options.Lookups > 0 {
		flags.IntVar(&options.Lookups, "lookups", options.Lookups, "lookups for each row")
	}
	if options.Shards > 0 {
		flags.IntVar(&options.Shards, "shards", options.Shards, "equal shards to place; 0 places single keys")
	}
	options.Runs, options.Lookups = max(options.Runs, 1), max(options.Lookups, 1)
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	flags.StringVar(&csvPath, "csv", "", "also write the table to `FILE`")
	if e.plots {
		flags.StringVar(&svgPath, "svg", "", "also draw a plot in `FILE`")
	}

	cmd.Args = cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := errors.Join(options.Check(), checkDirectoryOf(csvPath), checkDirectoryOf(svgPath)); err != nil {
			return exit(statusUsage, err)
		}
		defer limitSimMemory(options.Nodes)()
		progress := newMeter(cmd.ErrOrStderr(), true)
		options.Progress = func(done, total int) { progress.show(float64(done)/float64(total), "simulating") }
		table, err := e.run(cmd.Context(), options)
		if progress.clear(); err != nil {
			return exit(statusUnknown, errors.New("interrupted before the simulation ended"))
		}

		if asJSON {
			err = emitJSON(cmd.OutOrStdout(), table)
		} else {
			err = table.WriteText(cmd.OutOrStdout())
		}
		if err = errors.Join(err, writeSimFile(csvPath, table.WriteCSV), writeSimFile(svgPath, table.WriteSVG)); err != nil {
			return exit(statusUnknown, err)
		}
		if len(table.Failures) > 0 {
			return exit(statusNo, nil)
		}
		return nil
	}
	return cmd
}

// limitSimMemory has the collector keep a large run near what it needs, and not
// twice that, unless the user has set GOMEMLIMIT.
func limitSimMemory(nodes int) (restore func()) {
	const perNode, least = 16 << 10, 1 << 30
	old := debug.SetMemoryLimit(-1)
	if old == math.MaxInt64 {
		debug.SetMemoryLimit(max(int64(nodes)*perNode, least))
	}
	return func() { debug.SetMemoryLimit(old) }
}

// checkDirectoryOf finds a mistyped path before the run, and not after it.
func checkDirectoryOf(path string) error {
	if _, err := os.Stat(filepath.Dir(path)); err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return nil
}

func writeSimFile(path string, write func(io.Writer) error) error {
	if path == "" {
		return nil
	}
	var content bytes.Buffer
	if err := write(&content); err != nil {
		return err
	}
	return os.WriteFile(path, content.Bytes(), 0o666)
}
