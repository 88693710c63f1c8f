// Command chordal runs, queries and checks Chordal rings.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/chordal/chordal/internal/text"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "chordal",
		Short: "A sharded, linearizable key-value store on a correct Chord ring",
		Long: `A sharded, linearizable key-value store on a correct Chord ring.

Exit status: 0 done; 1 no (key missing, property violated, ring unhealthy);
2 wrong call; 3 could not find out.`,
		Example:       "  chordal dev\n  chordal set greeting hello\n  chordal status",
		Version:       thisBuild().String(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Nodes", newDevCommand(), newServeCommand())
	group("Keys", newGetCommand(), newSetCommand(), newDelCommand(), newScanCommand(), newExportCommand(), newImportCommand())
	group("The ring", newStatusCommand(), newLookupCommand(), newLeaveCommand(), newRecoverCommand())
	group("The evidence", newCheckCommand(), newSimCommand())
	root.AddCommand(newCertsCommand(), newVersionCommand(), newCompletionCommand())
	root.SetFlagErrorFunc(explainFlagError)
	return root
}

// run executes one command line and returns its exit status.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRootCommand()
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	err := root.ExecuteContext(ctx)
	if err == nil {
		return statusDone
	}
	// Commands give their errors a status. The rest are cobra's, about the call.
	e := &exitError{statusUsage, err}
	errors.As(err, &e)
	if e.cause != nil {
		fmt.Fprintln(stderr, "chordal:", text.Lines(strings.TrimSpace(e.cause.Error())))
	}
	return e.status
}
