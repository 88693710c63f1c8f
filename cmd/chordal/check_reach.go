package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/check/model"
	"github.com/chordal/chordal/internal/check/reach"
	"github.com/chordal/chordal/internal/check/trace"
)

type reachFlags struct {
	nodes, successors         int
	base, protocol, memory    string
	properties                []string
	healing, noRejoin, asJSON bool
	timeout                   time.Duration
	files                     traceFiles
}

func newReachCommand() *cobra.Command {
	var f reachFlags
	cmd := &cobra.Command{
		Use:   "reach",
		Short: "Explore every reachable state of a small network",
		Long: `Explore every reachable state of a small network, and every fair run through them.
A violation comes with a shortest trace. A search that does not finish says
"incomplete", with status 3.

Properties (* is checked by default; o is, for original Chord):
` + propertyTable(),
		Example: `  chordal check reach --nodes 6 --successors 2
  chordal check reach --nodes 4 --protocol original
  chordal check reach --nodes 4 --property NoEjects --html eject.html`,
		Args:              takes(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.IntVar(&f.nodes, "nodes", 5, "how many nodes; their identifiers count from 0")
	flags.IntVar(&f.successors, "successors", 2, "r, the length of a successor list")
	flags.StringVar(&f.base, "base", "", "the stable base, as in 0,1,2 (default every placement)")
	flags.StringVar(&f.protocol, "protocol", "correct", "correct or original")
	flags.StringSliceVar(&f.properties, "property", nil, "check only the property `NAME`; may be repeated")
	flags.BoolVar(&f.healing, "healing", false, "add the steps by which split rings merge")
	flags.BoolVar(&f.noRejoin, "no-rejoin", false, "never let a node that has failed join again")
	flags.StringVar(&f.memory, "memory", "4GiB", "stop when the states take this much")
	flags.DurationVar(&f.timeout, "timeout", 0, "stop after this long")
	flags.BoolVar(&f.asJSON, "json", false, "print JSON")
	f.files.addFlags(cmd, true)
	return cmd
}

func propertyTable() string {
	var b strings.Builder
	for _, p := range model.Properties() {
		mark := func(protocol model.Protocol, sign string) string {
			if slices.ContainsFunc(model.Claims(protocol), p.Is) {
				return sign
			}
			return " "
		}
		fmt.Fprintf(&b, "\n  %s%s %-22s %s", mark(model.Shipped(), "*"), mark(model.Original{}, "o"), p.Name, p.Claim)
	}
	return b.String()
}

func (f *reachFlags) run(cmd *cobra.Command) error {
	config, err := f.config(cmd.Flags().Changed("base"))
	if err != nil {
		return exit(statusUsage, err)
	}
	if err := f.files.validate(""); err != nil {
		return err
	}
	ctx, cancel, err := checkDeadline(cmd.Context(), f.timeout)
	if err != nil {
		return err
	}
	defer cancel()
	// Outgrown tables must be collected before they take the process past the bound.
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(config.Memory + 32<<20))

	progress := newCheckProgress(cmd.ErrOrStderr())
	config.Progress = func(p reach.Progress) {
		progress.show(func() string {
			doing := fmt.Sprint("depth ", p.Depth)
			if p.Cycles {
				doing = "searching their cycles"
			}
			return fmt.Sprintf("base %s: %s states, %s, %s", baseName(p.Base), inThousands(p.States), byteSize(p.Bytes), doing)
		})
	}
	result, err := reach.Run(ctx, config)
	progress.meter.clear()
	if errors.Is(err, chord.ErrSmallBase) && config.Base != nil && f.nodes > f.successors {
		return usagef("%w. Name %d nodes in --base, or leave it out", err, f.successors+1)
	} else if err != nil {
		return exit(statusUsage, err)
	}

	if !f.asJSON {
		describeReach(cmd.OutOrStdout(), f, config, result)
	} else if err := emitJSON(cmd.OutOrStdout(), reachJSON(config, result)); err != nil {
		return exit(statusUnknown, err)
	}
	var first *trace.Trace
	if len(result.Violations) > 0 {
		first = result.Violations[0].Trace
	}
	if err := f.files.write(cmd.ErrOrStderr(), first); err != nil {
		return err
	}
	if len(result.Violations) > 1 && f.files.wanted() {
		fmt.Fprintln(cmd.ErrOrStderr(), "A file holds one trace; --property chooses another.")
	}
	return checkStatus(first != nil, result.Stopped == nil)
}

func (f *reachFlags) config(hasBase bool) (c reach.Config, err error) {
	c = reach.Config{Nodes: f.nodes, Successors: f.successors}
	switch strings.ToLower(f.protocol) {
	case "correct":
		p := model.Shipped()
		p.Healing, p.NoRejoin = f.healing, f.noRejoin
		c.Protocol = p
	case "original":
		if f.healing || f.noRejoin {
			return c, errors.New("--healing and --no-rejoin are for the correct protocol")
		}
		c.Protocol = model.Original{}
	default:
		return c, fmt.Errorf("--protocol is correct or original, not %q", f.protocol)
	}
	if hasBase {
		for word := range strings.SplitSeq(f.base, ",") {
			id, err := strconv.ParseUint(strings.TrimSpace(word), 10, 64)
			if err != nil {
				return c, fmt.Errorf("--base is identifiers with commas between, as in 0,1,2, not %q", f.base)
			}
			c.Base = append(c.Base, chord.ID(id))
		}
	}
	for _, name := range f.properties {
		p, err := model.Find(strings.TrimSpace(name))
		if err != nil {
			return c, err
		}
		if !slices.ContainsFunc(c.Properties, p.Is) {
			c.Properties = append(c.Properties, p)
		}
	}
	if c.Properties == nil {
		c.Properties = model.Claims(c.Protocol)
	}
	c.Memory, err = parseMemory(f.memory)
	return c, err
}

// parseMemory reads a size such as 512MiB, 8G or 1.5 GB. All are powers of two.
func parseMemory(size string) (int64, error) {
	word := strings.TrimSuffix(strings.TrimSuffix(strings.ToUpper(strings.TrimSpace(size)), "B"), "I")
	for i, unit := range []string{"M", "G", "T"} {
		if digits, ok := strings.CutSuffix(word, unit); ok {
			number, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
			if bytes := math.Ldexp(number, 20+10*i); err == nil && bytes >= 1<<20 && bytes < 1<<60 {
				return int64(bytes), nil
			}
		}
	}
	return 0, fmt.Errorf("--memory is a size from 1MiB up, such as 512MiB or 8GiB, not %q", size)
}

func baseName(base []chord.ID) string {
	return strings.ReplaceAll(new(trace.Trace).List(base...), " ", ",")
}

func reachVerdict(result *reach.Result, p model.Property) string {
	switch {
	case slices.ContainsFunc(result.Violations, func(v reach.Violation) bool { return p.Is(v.Property) }):
		return verdictViolated
	case result.Stopped != nil:
		return verdictIncomplete
	}
	return verdictHolds
}

func describeReach(w io.Writer, f *reachFlags, config reach.Config, result *reach.Result) {
	for _, v := range result.Violations {
		fmt.Fprintf(w, "%s\n", v.Trace.Story())
	}
	subject, start := "Correct Chord", "base"
	if _, original := config.Protocol.(model.Original); original {
		subject, start = "Original Chord", "from node"
	}
	if f.healing {
		subject += " with healing"
	}
	if f.noRejoin {
		subject += ", no node rejoining"
	}
	fmt.Fprintf(w, "%s, %s, r = %d\n\n", subject, counted(f.nodes, "node"), f.successors)

	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, p := range result.Placements {
		fmt.Fprintf(table, "  %s %s\t%s states\tdepth %d", start, baseName(p.Base), inThousands(p.States), p.Depth)
		if !p.Complete {
			fmt.Fprint(table, ", unfinished")
		}
		if p.Rotations > 1 {
			fmt.Fprintf(table, "\tthe same for each of its %d rotations", p.Rotations)
		}
		fmt.Fprintln(table)
	}
	fmt.Fprintln(table)
	for _, p := range config.Properties {
		fmt.Fprintf(table, "  %s\t%s\t%s\n", reachVerdict(result, p), p.Name, p.Claim)
	}
	table.Flush()

	states := inThousands(result.States())
	switch {
	case errors.Is(result.Stopped, reach.ErrMemory):
		fmt.Fprintf(w, "\nThe search is incomplete after %s states: they fill the --memory of %s.\n", states, byteSize(config.Memory))
	case result.Stopped != nil:
		fmt.Fprintf(w, "\nThe search is incomplete after %s states: %v.\n", states, result.Stopped)
	default:
		fmt.Fprintf(w, "\nThe search is complete: %s states.\n", states)
	}
}

func reachJSON(config reach.Config, result *reach.Result) any {
	type violation struct {
		Property string `json:"property"`
		trace.JSON
	}
	type placement struct {
		Base      []chord.ID `json:"base"`
		Rotations int        `json:"rotations"`
		States    int        `json:"states"`
		Depth     int        `json:"depth"`
		Complete  bool       `json:"complete"`
	}
	out := struct {
		States     int               `json:"states"`
		Complete   bool              `json:"complete"`
		Violations []violation       `json:"violations"`
		Stopped    string            `json:"stopped,omitempty"`
		Properties map[string]string `json:"properties"`
		Placements []placement       `json:"placements"`
	}{States: result.States(), Complete: result.Stopped == nil, Violations: []violation{}, Properties: map[string]string{}}
	if result.Stopped != nil {
		out.Stopped = result.Stopped.Error()
	}
	for _, v := range result.Violations {
		out.Violations = append(out.Violations, violation{v.Property.Name, v.Trace.JSON()})
	}
	for _, p := range config.Properties {
		out.Properties[p.Name] = reachVerdict(result, p)
	}
	for _, p := range result.Placements {
		out.Placements = append(out.Placements, placement(p))
	}
	return out
}
