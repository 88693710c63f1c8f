package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/chordal/chordal/internal/check/scenario"
	"github.com/chordal/chordal/internal/check/trace"
)

type scenarioFlags struct {
	source, asJSON bool
	files          traceFiles
}

func newScenarioCommand() *cobra.Command {
	var f scenarioFlags
	cmd := &cobra.Command{
		Use:   "scenario NAME|FILE",
		Short: "Play one run: an example from the paper, or your own",
		Long: `Play one run: an example from the paper, or your own from a file (- is standard
input). Without an argument, list those that are built in.

The status is 0 if the run goes as the scenario expects, even where it expects a
property to break, and 1 if it does not.`,
		Example: `  chordal check scenario
  chordal check scenario disorder --html disorder.html
  chordal check scenario join --source > mine.chord && chordal check scenario mine.chord`,
		Args: takes(0, 1),
		ValidArgsFunction: func(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
			return scenario.Names(), cobra.ShellCompDirectiveDefault
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return f.list(cmd.OutOrStdout())
			}
			return f.play(cmd, args[0])
		},
	}
	cmd.Flags().BoolVar(&f.source, "source", false, "print a built-in scenario's text, to start your own from")
	cmd.Flags().BoolVar(&f.asJSON, "json", false, "print JSON")
	f.files.addFlags(cmd, false)
	return cmd
}

func (f *scenarioFlags) list(w io.Writer) error {
	if f.source || f.files.wanted() {
		return usagef("name a scenario: a file, or one of %s", strings.Join(scenario.Names(), ", "))
	}
	titles := map[string]string{}
	for _, name := range scenario.Names() {
		source, _ := scenario.Source(name)
		s, err := scenario.Parse(bytes.NewReader(source))
		if err != nil {
			return exit(statusUnknown, err)
		}
		if titles[name] = s.Title; !f.asJSON {
			fmt.Fprintf(w, "%-21s %s\n", name, s.Title)
		}
	}
	if f.asJSON {
		return emitJSON(w, titles)
	}
	return nil
}

// readScenario prefers a built-in name, so that what a name means does not
// depend on the directory. ./NAME is the file.
func readScenario(cmd *cobra.Command, name string) (*scenario.Scenario, error) {
	if source, ok := scenario.Source(name); ok {
		return scenario.Parse(bytes.NewReader(source))
	}
	if name == "-" {
		return scenario.Parse(input(cmd))
	}
	file, err := os.Open(name)
	if errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("it is neither a file nor one of %s", strings.Join(scenario.Names(), ", "))
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	return scenario.Parse(file)
}

func (f *scenarioFlags) play(cmd *cobra.Command, name string) error {
	w := cmd.OutOrStdout()
	if f.source {
		source, ok := scenario.Source(name)
		if !ok || f.asJSON || f.files.wanted() {
			return usagef("--source takes no other flag, and one of %s", strings.Join(scenario.Names(), ", "))
		}
		_, err := w.Write(source)
		return err
	}
	if err := f.files.validate(name); err != nil {
		return err
	}
	s, err := readScenario(cmd, name)
	if err != nil {
		return usagef("%s: %w", name, err)
	}
	result, err := s.Play()
	if err != nil {
		return usagef("%s: %w", name, err)
	}

	switch {
	case f.asJSON:
		if err := emitJSON(w, struct {
			Title     string   `json:"title"`
			Surprises []string `json:"surprises"`
			trace.JSON
		}{result.Trace.Title, append([]string{}, result.Surprises...), result.Trace.JSON()}); err != nil {
			return exit(statusUnknown, err)
		}
	case len(result.Surprises) > 0:
		fmt.Fprintf(w, "%s\nNot as expected:\n  %s\n", result.Trace.Story(), strings.Join(result.Surprises, "\n  "))
	default:
		fmt.Fprintf(w, "%s\nAll as the scenario expects.\n", result.Trace.Story())
	}
	if err := f.files.write(cmd.ErrOrStderr(), result.Trace); err != nil {
		return err
	}
	return checkStatus(len(result.Surprises) > 0, true)
}
