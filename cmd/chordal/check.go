package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/chordal/chordal/internal/check/scenario"
	"github.com/chordal/chordal/internal/check/trace"
)

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Check the ring protocol, on the step functions that nodes run",
		Args:  cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				return usagef("check has reach, proof and scenario, but no %q", args[0])
			}
			return cmd.Help()
		},
	}
	cmd.AddCommand(newReachCommand(), newProofCommand(), newScenarioCommand())
	return cmd
}

// Verdicts on a property or a lemma.
const (
	verdictHolds      = "holds"
	verdictViolated   = "violated"
	verdictIncomplete = "incomplete"
)

// checkStatus ends a check that has already given its answer.
func checkStatus(violated, complete bool) error {
	switch {
	case violated:
		return exit(statusNo, nil)
	case !complete:
		return exit(statusUnknown, nil)
	}
	return nil
}

// checkDeadline limits a search to timeout, unless that is 0.
func checkDeadline(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc, error) {
	switch {
	case timeout < 0:
		return nil, nil, usagef("--timeout cannot be negative")
	case timeout == 0:
		return ctx, func() {}, nil
	}
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("the --timeout of %v ran out", timeout))
	return ctx, cancel, nil
}

// checkProgress is a spinner on a terminal, and elsewhere an occasional line.
type checkProgress struct {
	w     io.Writer
	meter meter
	every time.Duration
	last  time.Time
}

func newCheckProgress(w io.Writer) *checkProgress {
	p := &checkProgress{w: w, meter: newMeter(w, false), every: 2 * time.Second, last: time.Now()}
	if onTerminal(w) {
		p.every = 100 * time.Millisecond
	}
	return p
}

func (p *checkProgress) show(label func() string) {
	if time.Since(p.last) < p.every {
		return
	}
	if p.last = time.Now(); onTerminal(p.w) {
		p.meter.show(0, label())
		return
	}
	fmt.Fprintln(p.w, label())
	p.every = min(2*p.every, 30*time.Second)
}

// inThousands writes 6602340 as "6,602,340".
func inThousands[N int | int64](n N) string {
	digits := strconv.FormatInt(int64(n), 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// traceFiles are the flags that ask for a trace in a file.
type traceFiles struct{ html, dot, save string }

func (f *traceFiles) addFlags(cmd *cobra.Command, searches bool) {
	cmd.Flags().StringVar(&f.html, "html", "", "write the trace to `FILE`, as a page that plays it")
	cmd.Flags().StringVar(&f.dot, "dot", "", "write the trace to `FILE`, for Graphviz")
	if searches {
		cmd.Flags().StringVar(&f.save, "save", "", "write the trace to `FILE`, as a scenario")
	}
}

func (f *traceFiles) wanted() bool { return *f != traceFiles{} }

// validate refuses, before a long search, files that cannot be written or that
// would overwrite the input or each other.
func (f *traceFiles) validate(input string) error {
	taken := []string{input}
	for _, path := range []string{f.html, f.dot, f.save} {
		if path == "" {
			continue
		}
		if dir, err := os.Stat(filepath.Dir(path)); err != nil || !dir.IsDir() {
			return usagef("cannot write %s: there is no directory %s", path, filepath.Dir(path))
		}
		file, _ := os.Stat(path) // nil for a new file
		if file != nil && file.IsDir() {
			return usagef("cannot write %s: it is a directory", path)
		}
		for _, other := range taken {
			if same, _ := os.Stat(other); filepath.Clean(other) == filepath.Clean(path) || os.SameFile(file, same) {
				return usagef("%s is named twice, and would be overwritten", path)
			}
		}
		taken = append(taken, path)
	}
	return nil
}

// write writes the files that were asked for. t is nil if there is no trace.
func (f *traceFiles) write(stderr io.Writer, t *trace.Trace) error {
	for _, file := range []struct {
		path  string
		write func(io.Writer) error
	}{
		{f.html, t.WriteHTML},
		{f.dot, t.WriteGraphviz},
		{f.save, func(w io.Writer) error { return scenario.Write(w, t) }},
	} {
		if file.path == "" {
			continue
		}
		if t == nil {
			fmt.Fprintf(stderr, "There is no trace, so %s was not written.\n", file.path)
			continue
		}
		var content bytes.Buffer
		if err := file.write(&content); err != nil {
			return exit(statusUnknown, err)
		}
		if err := os.WriteFile(file.path, content.Bytes(), 0o666); errors.Is(err, os.ErrPermission) {
			return exit(statusUsage, err)
		} else if err != nil {
			return exit(statusUnknown, err)
		}
		fmt.Fprintf(stderr, "Wrote %s: %s\n", file.path, t.Title)
	}
	return nil
}
