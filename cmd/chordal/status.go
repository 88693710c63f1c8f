package main

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/chordal/chordal/internal/client"
	"github.com/chordal/chordal/internal/report"
	"github.com/chordal/chordal/internal/text"
)

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Walk the ring and say how it is",
		Long: `Walk the ring, evaluate Zave's invariant on what the walk saw, and say whether
the ring is now in a state that the proof covers. A walk shows nothing of the
past. The exit status is 0 if the ring is healthy, and 1 if it is not.`,
		Example: "  chordal status\n  chordal status --addr 127.0.0.1:7482 --json",
		Args:    takes(0, 0),
	}
	asJSON := cmd.Flags().Bool("json", false, "print the survey as JSON")
	return remote(cmd, func(node *client.Client, _ []string) error {
		ring, err := node.Survey(cmd.Context())
		if err != nil {
			return err
		}
		err = emitReport(cmd, *asJSON, ring, describeRing)
		if err == nil && ring.Verdict != report.Healthy {
			return exit(statusNo, nil)
		}
		return err
	})
}

// emitReport prints what a node said, as JSON or as text in aligned columns.
func emitReport[T any](cmd *cobra.Command, asJSON bool, v T, describe func(io.Writer, T)) error {
	if asJSON {
		return emitJSON(cmd.OutOrStdout(), v)
	}
	var plain strings.Builder
	describe(&plain, v)
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	if _, err := io.WriteString(table, text.Lines(plain.String())); err != nil {
		return err
	}
	return table.Flush()
}

func describeRing(w io.Writer, ring report.Ring) {
	fmt.Fprintf(w, "%s: %s.\n\n", strings.ToUpper(ring.Verdict), ring.Reason)

	shape, invariant := "ideal", "holds"
	if !ring.Ideal {
		shape = "not ideal"
	}
	if !ring.Valid {
		invariant = "does not hold"
	}
	if len(ring.Violations) > 0 {
		invariant += "; violated: " + strings.Join(ring.Violations, ", ")
	}
	shards := ring.Shards
	fmt.Fprintf(w, "Ring\t%s, r = %d, %s\n", counted(len(ring.Members), "member"), ring.Successors, shape)
	fmt.Fprintf(w, "Invariant\t%s\n", invariant)
	fmt.Fprintf(w, "Base\t%d of %d founders live, %s\n", ring.Base.Live, ring.Base.Size, counted(ring.Principals, "principal"))
	fmt.Fprintf(w, "Proof\t%s\n", describeCover(ring))
	fmt.Fprintf(w, "Shards\t%d of %d available, %d under-replicated, %d misplaced\n", shards.Available, shards.Total, shards.UnderReplicated, shards.Misplaced)
	for _, note := range ring.Notes {
		fmt.Fprintf(w, "Note\t%s\n", note)
	}

	fmt.Fprint(w, "\nIDENTIFIER\tADDRESS\tHTTP\tREPLICAS\tLEADS\tSIZE\tNOTES\n")
	for _, m := range ring.Members {
		fmt.Fprintf(w, "%s\t%s\t%s\t%d\t%d\t%s\t%s\n", m.ID, m.Address, m.HTTP, m.Replicas, m.Leads, byteSize(m.Bytes), describeMember(m))
	}
}

func describeCover(ring report.Ring) string {
	switch {
	case ring.Covered:
		return "covers the state that the ring is in now"
	case !ring.Valid:
		return "does not cover the present state, in which the invariant does not hold"
	default:
		return fmt.Sprintf("does not cover the present state, which needs the whole base or %d principals", ring.Successors+1)
	}
}

func describeMember(m report.Node) string {
	var notes []string
	if m.Founder {
		notes = append(notes, "founder")
	}
	if m.Restarted {
		notes = append(notes, "restarted")
	}
	if m.Appendage {
		notes = append(notes, "appendage")
	}
	if m.Leaving {
		notes = append(notes, "leaving")
	}
	for _, monitor := range m.Violations {
		notes = append(notes, "violates "+monitor)
	}
	return strings.Join(notes, ", ")
}

func byteSize(n int64) string {
	size, units := float64(n), []string{"B", "KiB", "MiB", "GiB", "TiB"}
	if n < 1024 {
		return fmt.Sprintf("%d B", n)
	}
	for size >= 1024 && len(units) > 1 {
		size, units = size/1024, units[1:]
	}
	return fmt.Sprintf("%.1f %s", size, units[0])
}

func newLookupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "lookup KEY",
		Short:   "Show where a key belongs and where it lives",
		Long:    "Look a key's position up in the ring, hop by hop, and name the replicas of its\nshard. The key need not exist.",
		Example: "  chordal lookup greeting",
		Args:    takesKey(1),
	}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	return remote(cmd, func(node *client.Client, args []string) error {
		lookup, err := node.Lookup(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		return emitReport(cmd, *asJSON, lookup, describeLookup)
	})
}

func describeLookup(w io.Writer, lookup report.Lookup) {
	var path, replicas []string
	for _, peer := range lookup.Path {
		path = append(path, peer.Address)
	}
	for _, peer := range lookup.Replicas {
		if lookup.Leader != nil && peer == *lookup.Leader {
			peer.Address += " (leader)"
		}
		replicas = append(replicas, peer.Address)
	}
	fmt.Fprintf(w, "Position\t%s\n", lookup.Position)
	fmt.Fprintf(w, "Successor\t%s at %s\n", lookup.Successor.ID, lookup.Successor.Address)
	fmt.Fprintf(w, "Path\t%s (%s)\n", strings.Join(path, " -> "), counted(lookup.Hops, "hop"))
	fmt.Fprintf(w, "Shard\t%d\n", lookup.Shard)
	fmt.Fprintf(w, "Replicas\t%s\n", strings.Join(replicas, ", "))
}
