package main

import (
	"fmt"
	"math"
	"net"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/chordal/chordal/internal/address"
	"github.com/chordal/chordal/internal/certs"
)

func newCertsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "certs HOST...",
		Short: "Make a certificate authority and certificates for nodes",
		Long: `Make a certificate for each host that a node advertises, valid for five years.
The authority in --dir signs them, and is made on first use. Nothing is
overwritten. Join several names of one host with +.

Give each node ca.crt and its own two files. Keep ca.key off the nodes: whoever
has it can admit a member.`,
		Example:           "  chordal certs 10.0.0.1 10.0.0.2 10.0.0.3 10.0.0.4\n  chordal certs --dir /etc/chordal/certs db5.example+10.0.0.5+localhost",
		Args:              takes(1, math.MaxInt),
		ValidArgsFunction: cobra.NoFileCompletions,
		PreRunE:           fromEnvironment,
	}
	dir := cmd.Flags().String("dir", "certs", "`directory` for the files")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		nodes, err := parseHosts(args)
		if err != nil {
			return exit(statusUsage, err)
		}
		authority, issued, err := certs.Issue(*dir, nodes)
		if err != nil {
			return exit(statusUsage, err)
		}
		out := cmd.OutOrStdout()
		fmt.Fprintf(out, "Keep %s private. Start each node with its flags:\n", authority.Key)
		for i, files := range issued {
			fmt.Fprintf(out, "\n%s\n  --tls-ca %s --tls-cert %s --tls-key %s\n",
				strings.Join(nodes[i], ", "), shellWord(authority.Cert), shellWord(files.Cert), shellWord(files.Key))
		}
		return nil
	}
	return cmd
}

// parseHosts returns each node's names. It takes the list that --base takes.
func parseHosts(args []string) (nodes [][]string, err error) {
	for _, node := range strings.Fields(strings.ReplaceAll(strings.Join(args, " "), ",", " ")) {
		var hosts []string
		for name := range strings.SplitSeq(node, "+") {
			addr, err := address.Normalize(name, 1)
			if err == nil && address.IsWildcard(addr) {
				err = fmt.Errorf("%s means every interface; give the host that peers dial", name)
			}
			if err != nil {
				return nil, err
			}
			host, _, _ := net.SplitHostPort(addr)
			host, _, _ = strings.Cut(host, "%")
			hosts = append(hosts, host)
			if host == "127.0.0.1" { // Normalize spells localhost so, but other clients do not
				hosts = append(hosts, "localhost")
			}
		}
		if !slices.ContainsFunc(nodes, func(other []string) bool { return slices.Equal(other, hosts) }) {
			nodes = append(nodes, hosts)
		}
	}
	if len(nodes) == 0 {
		return nil, fmt.Errorf("no host in %q", args)
	}
	return nodes, nil
}

// shellWord quotes s, if it needs it, for a command that the user may paste.
func shellWord(s string) string {
	if !strings.ContainsAny(s, " \t'\"\\$`&|;<>()[]{}*?!#~") {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
