package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/chordal/chordal/internal/check/model"
	"github.com/chordal/chordal/internal/check/proof"
	"github.com/chordal/chordal/internal/check/trace"
)

type proofFlags struct {
	proof.Config
	invariant string
	timeout   time.Duration
	asJSON    bool
	files     traceFiles
}

func newProofCommand() *cobra.Command {
	f := proofFlags{Config: proof.Config{Protocol: model.Shipped()}}
	cmd := &cobra.Command{
		Use:   "proof",
		Short: "Check the paper's inductive proof, over every valid state within bounds",
		Long: `Check the paper's inductive proof, over every valid state within bounds, reachable
or not: every network of up to --nodes nodes, every list length up to
--successors, and every placement of the stable base. The defaults are the
paper's bounds.

With --invariant trial, search instead for a state and an event which show that
the trial invariant of the paper's Appendix A is not inductive.`,
		Example: `  chordal check proof
  chordal check proof --nodes 10 --successors 4
  chordal check proof --invariant trial --successors 2`,
		Args:              takes(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.IntVar(&f.Nodes, "nodes", 9, "the most nodes, members or not")
	flags.IntVar(&f.Successors, "successors", 3, "the most entries in a successor list")
	flags.StringVar(&f.invariant, "invariant", "final", "final or trial")
	flags.DurationVar(&f.timeout, "timeout", 0, "stop after this long")
	flags.BoolVar(&f.asJSON, "json", false, "print JSON")
	f.files.addFlags(cmd, true)
	return cmd
}

func (f *proofFlags) run(cmd *cobra.Command) error {
	if err := f.Validate(); err != nil {
		return exit(statusUsage, err)
	}
	ctx, cancel, err := checkDeadline(cmd.Context(), f.timeout)
	if err != nil {
		return err
	}
	defer cancel()
	switch strings.ToLower(f.invariant) {
	case "final":
		if f.files.wanted() {
			return usagef("a lemma has no trace; --html, --dot and --save go with --invariant trial")
		}
		return f.prove(ctx, cmd)
	case "trial":
		return f.refuteTrial(ctx, cmd)
	}
	return usagef("--invariant is final or trial, not %q", f.invariant)
}

// proofReport is the JSON of check proof.
type proofReport struct {
	Nodes      int           `json:"nodes"`
	Successors int           `json:"successors"`
	Complete   bool          `json:"complete"`
	Holds      bool          `json:"holds"`
	Stopped    string        `json:"stopped,omitempty"`
	Lemmas     []lemmaReport `json:"lemmas"`
}

type lemmaReport struct {
	Name           string `json:"name"`
	Verdict        string `json:"verdict"`
	Cases          int64  `json:"cases"`
	Counterexample string `json:"counterexample,omitempty"`
	*trace.JSON
}

func (l lemmaReport) String() string {
	line := fmt.Sprintf("  %-10s  %-42s  %15s cases\n", l.Verdict, l.Name, inThousands(l.Cases))
	if l.Counterexample != "" {
		line += "    " + l.Counterexample + "\n"
	}
	return line
}

// add records the outcome of a lemma, and returns its line.
func (r *proofReport) add(name string, outcome proof.Outcome) *lemmaReport {
	l := lemmaReport{Name: name, Verdict: verdictHolds, Cases: outcome.Cases, Counterexample: outcome.Counterexample}
	if l.Counterexample != "" {
		l.Verdict = verdictViolated
	} else if outcome.Stopped != nil {
		l.Verdict, r.Complete, r.Stopped = verdictIncomplete, false, outcome.Stopped.Error()
	}
	r.Holds, r.Lemmas = r.Holds && l.Verdict == verdictHolds, append(r.Lemmas, l)
	return &r.Lemmas[len(r.Lemmas)-1]
}

func (f *proofFlags) newReport() *proofReport {
	return &proofReport{Nodes: f.Nodes, Successors: f.Successors, Complete: true, Holds: true}
}

// say prints text, unless JSON is wanted.
func (f *proofFlags) say(cmd *cobra.Command, format string, args ...any) {
	if !f.asJSON {
		fmt.Fprintf(cmd.OutOrStdout(), format, args...)
	}
}

func (f *proofFlags) prove(ctx context.Context, cmd *cobra.Command) error {
	progress := newCheckProgress(cmd.ErrOrStderr())
	f.Progress = func(lemma string, done, of int) {
		progress.show(func() string { return fmt.Sprintf("%s: %d of %d placements", lemma, done, of) })
	}
	f.say(cmd, "Correct Chord, up to %d nodes, r up to %d, every placement of the base\n\n", f.Nodes, f.Successors)
	report, violated := f.newReport(), false
	for _, lemma := range proof.Lemmas() {
		line := report.add(lemma.Name, lemma.Check(ctx, f.Config))
		violated = violated || line.Verdict == verdictViolated
		progress.meter.clear()
		f.say(cmd, "%v", line)
	}
	switch {
	case violated:
		f.say(cmd, "\nThe proof fails.\n")
	case report.Complete:
		f.say(cmd, "\nWithin these bounds, once joins and failures stop, every fair run becomes ideal and stays so.\n")
	}
	return f.finish(cmd, report, violated)
}

func (f *proofFlags) refuteTrial(ctx context.Context, cmd *cobra.Command) error {
	if err := f.files.validate(""); err != nil {
		return err
	}
	run, cases, stopped := proof.RefuteTrial(ctx, f.Config)
	report, outcome := f.newReport(), proof.Outcome{Cases: cases, Stopped: stopped}
	if run != nil {
		outcome.Counterexample = run.Event(run.Last().Event) + " breaks " + strings.Join(run.Last().Broken, " and ")
		f.say(cmd, "%s\n", run.Story())
	}
	line := report.add("TrialInvariantIsInductive", outcome)
	if run != nil {
		line.JSON = new(run.JSON())
	}
	f.say(cmd, "%v", line)
	if err := f.files.write(cmd.ErrOrStderr(), run); err != nil {
		return err
	}
	return f.finish(cmd, report, run != nil)
}

func (f *proofFlags) finish(cmd *cobra.Command, report *proofReport, violated bool) error {
	if !report.Complete {
		f.say(cmd, "\nThe check is incomplete: %s.\n", report.Stopped)
	}
	if f.asJSON {
		if err := emitJSON(cmd.OutOrStdout(), report); err != nil {
			return exit(statusUnknown, err)
		}
	}
	return checkStatus(violated, report.Complete)
}
