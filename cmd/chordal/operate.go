package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/chordal/chordal/internal/client"
	"github.com/chordal/chordal/internal/report"
	"github.com/chordal/chordal/internal/text"
)

func newLeaveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "leave",
		Short: "Take a node out of its ring for good",
		Long: `Hand over every replica and leadership of the node at --addr, then stop it.
Ctrl-C calls the leave off. A node refuses, with status 1, if the ring would be
left with too few members.`,
		Example: "  chordal leave --addr 127.0.0.1:7484",
		Args:    takes(0, 0),
	}
	return remote(cmd, func(node *client.Client, _ []string) error {
		self, err := node.Node(cmd.Context())
		if err != nil {
			return err
		}
		bar := newMeter(cmd.ErrOrStderr(), true)
		err = node.Leave(cmd.Context(), func(p report.Leave) {
			done := p.Total - p.Remaining
			bar.show(float64(done)/float64(max(p.Total, 1)), fmt.Sprintf("handed over %d of %d replicas", done, p.Total))
		})
		bar.clear()
		if err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "%s has left the ring and stopped. Its data directory is no longer needed.\n", text.Line(self.Address))
		return nil
	})
}

func newRecoverCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Restart shards that have lost their majority for good",
		Long: `Restart each shard that has lost its majority from its best surviving replica,
or empty if none is left, and ban the lost nodes. This can lose acknowledged
writes: if the lost nodes can come back, start them instead.

It says what may be lost and asks. If the plan changes meanwhile, nothing is done.`,
		Example: "  chordal recover --dry-run\n  chordal recover",
		Args:    takes(0, 0),
	}
	yes := cmd.Flags().Bool("yes", false, "do not ask")
	dryRun := cmd.Flags().Bool("dry-run", false, "only print the plan")
	asJSON := cmd.Flags().Bool("json", false, "print the plan as JSON")
	return remote(cmd, func(node *client.Client, _ []string) error {
		plan, err := node.PlanRecovery(cmd.Context())
		if err != nil {
			return err
		}
		if err := emitReport(cmd, *asJSON, plan, describeRecovery); err != nil || *dryRun || len(plan.Shards) == 0 {
			return err
		}
		if !*yes {
			cmd.PrintErr("\nThis cannot be undone. Type yes to go on: ")
			answer, _ := bufio.NewReader(input(cmd)).ReadString('\n') // no answer is a no
			if !strings.HasSuffix(answer, "\n") || !onTerminal(cmd.InOrStdin()) {
				cmd.PrintErrln()
			}
			if !strings.EqualFold(strings.TrimSpace(answer), "yes") {
				return exit(statusNo, errors.New("nothing was changed; to recover, answer yes or give --yes"))
			}
		}
		done, err := node.Recover(cmd.Context(), plan.Token)
		if err != nil {
			return err
		}
		cmd.PrintErrf("Restarted %s and banned %s. Follow the repair with 'chordal status'.\n",
			counted(len(done.Shards), "shard"), counted(len(done.Ban), "node"))
		return nil
	})
}

func describeRecovery(w io.Writer, plan report.Recovery) {
	if len(plan.Shards) == 0 {
		fmt.Fprintln(w, "No shard has lost its majority. There is nothing to recover.")
		return
	}
	fmt.Fprint(w, "SHARD\tRESTARTS AT\tWHAT IS LOST\n")
	for _, shard := range plan.Shards {
		loss := "any write that this replica has not seen"
		if shard.Empty {
			loss = "EVERY KEY: no replica is left"
		} else if !shard.LastWrite.IsZero() {
			loss = "any write after " + shard.LastWrite.UTC().Format(time.RFC3339)
		}
		fmt.Fprintf(w, "%d\t%s\t%s\n", shard.Shard, shard.At.Address, loss)
	}
	if len(plan.Ban) > 0 {
		fmt.Fprint(w, "\nThese nodes will be banned, and can return only with an empty data directory:\n")
	}
	for _, lost := range plan.Ban {
		fmt.Fprintf(w, "  %s\tnode %s\n", lost.Address, lost.Node)
	}
	if slices.ContainsFunc(plan.Shards, func(s report.LostShard) bool { return s.Empty }) {
		fmt.Fprint(w, "\nA lost node that is not listed cannot be banned. Never start one again with its data.\n")
	}
}
