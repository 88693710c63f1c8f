package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/chordal/chordal/internal/client"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/text"
)

// takesKey is takes for commands whose first argument is a key.
func takesKey(most int) cobra.PositionalArgs {
	return cobra.MatchAll(takes(1, most), func(_ *cobra.Command, args []string) error {
		if len(args[0]) > kv.MaxKey {
			return usagef("the key has %d bytes, and the limit is %d KiB", len(args[0]), kv.MaxKey>>10)
		}
		return nil
	})
}

func newGetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get KEY",
		Short: "Print a key's value",
		Long: `Print a key's value, or exit with status 1 if there is none.

A file or pipe gets the exact bytes. A terminal gets a final newline, and
control characters escaped.`,
		Example: "  chordal get greeting\n  chordal get logo > logo.png",
		Args:    takesKey(1),
	}
	return remote(cmd, func(node *client.Client, args []string) error {
		value, err := node.Get(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		if onTerminal(cmd.OutOrStdout()) {
			value = []byte(strings.TrimSuffix(text.Lines(string(value)), "\n") + "\n")
		}
		_, err = cmd.OutOrStdout().Write(value)
		return err
	})
}

func newSetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "set KEY [VALUE]",
		Short:   "Store a value",
		Long:    "Store a value. Without VALUE, store the exact bytes of standard input.",
		Example: "  chordal set greeting hello\n  chordal set --ttl 1h logo < logo.png",
		Args:    takesKey(2),
	}
	ttl := cmd.Flags().Duration("ttl", 0, "expire the key after this long, as in 30s or 12h")
	return remote(cmd, func(node *client.Client, args []string) error {
		if cmd.Flags().Changed("ttl") && *ttl < time.Millisecond {
			return usagef("--ttl must be at least 1ms; leave it out to keep the key for good")
		}
		if len(args) == 2 {
			return node.Put(cmd.Context(), args[0], []byte(args[1]), *ttl)
		}
		if onTerminal(cmd.InOrStdin()) {
			cmd.PrintErrln("Type the value, then Ctrl-D.")
		}
		value, err := io.ReadAll(io.LimitReader(input(cmd), kv.MaxValue+1))
		if err != nil {
			return fmt.Errorf("reading the value: %w", err)
		}
		if len(value) > kv.MaxValue {
			return usagef("the value is over the limit of %d MiB", kv.MaxValue>>20)
		}
		return node.Put(cmd.Context(), args[0], value, *ttl)
	})
}

func newDelCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "del KEY",
		Short:   "Delete a key",
		Long:    "Delete a key, or exit with status 1 if there is none.",
		Example: "  chordal del greeting",
		Args:    takesKey(1),
	}
	return remote(cmd, func(node *client.Client, args []string) error {
		return node.Delete(cmd.Context(), args[0])
	})
}

func newScanCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "scan",
		Short: "List keys",
		Long: `List keys, one a line, in no useful order. Every key that is there throughout
is listed. One with unprintable bytes is quoted; --json is exact.`,
		Example: "  chordal scan --match 'user:*'",
		Args:    takes(0, 0),
	}
	match := cmd.Flags().String("match", "*", "list only the keys that match this `glob`")
	asJSON := cmd.Flags().Bool("json", false, "print JSON Lines")
	return remote(cmd, func(node *client.Client, _ []string) error {
		out := bufio.NewWriter(cmd.OutOrStdout()) // Flush reports any failed write
		encoder := json.NewEncoder(out)
		for cursor := ""; ; {
			page, err := node.Keys(cmd.Context(), *match, cursor)
			if err != nil {
				return err
			}
			for _, key := range page.Keys {
				if *asJSON {
					_ = encoder.Encode(key)
				} else {
					fmt.Fprintln(out, text.Key(key.Bytes()))
				}
			}
			if err := out.Flush(); err != nil || page.Cursor == "" {
				return err
			}
			cursor = page.Cursor
		}
	})
}
