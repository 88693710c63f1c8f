package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// fromEnvironment gives each flag that is not on the command line the value of
// CHORDAL_<FLAG>. Consent to lose data is never taken from there.
func fromEnvironment(cmd *cobra.Command, _ []string) (err error) {
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		name := "CHORDAL_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		value := strings.TrimSpace(os.Getenv(name))
		if value == "" || flag.Changed || flag.Name == "help" || flag.Name == "yes" || err != nil {
			return
		}
		if bad := cmd.Flags().Set(flag.Name, value); bad != nil {
			err = usagef("%s: %w", name, bad)
		}
	})
	return err
}

// takes accepts from least to most arguments, and otherwise shows the usage line.
func takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return usagef("an argument is missing; usage: %s", cmd.UseLine())
		case len(args) > most:
			return usagef("too many arguments (quote any that has spaces); usage: %s", cmd.UseLine())
		}
		return nil
	}
}

func explainFlagError(cmd *cobra.Command, err error) error {
	if strings.HasPrefix(err.Error(), "unknown shorthand") && strings.Contains(cmd.Use, "KEY") {
		return fmt.Errorf("%w; put -- before a key or value that starts with a dash", err)
	}
	return fmt.Errorf("%w; see '%s --help'", err, cmd.CommandPath())
}
