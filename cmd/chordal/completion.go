package main

import "github.com/spf13/cobra"

// newCompletionCommand replaces cobra's own, which answers an unknown shell with status 0.
func newCompletionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "completion bash|zsh|fish|powershell",
		Short: "Print a script that completes commands and flags",
		Example: `  source <(chordal completion bash)
  chordal completion zsh > "${fpath[1]}/_chordal"
  chordal completion fish > ~/.config/fish/completions/chordal.fish`,
		Args:      takes(1, 1),
		ValidArgs: []string{"bash", "zsh", "fish", "powershell"},
		RunE: func(cmd *cobra.Command, args []string) error {
			switch root, out := cmd.Root(), cmd.OutOrStdout(); args[0] {
			case "bash":
				return root.GenBashCompletionV2(out, true)
			case "zsh":
				return root.GenZshCompletion(out)
			case "fish":
				return root.GenFishCompletion(out, true)
			case "powershell":
				return root.GenPowerShellCompletionWithDesc(out)
			}
			return usagef("unknown shell %q; usage: %s", args[0], cmd.UseLine())
		},
	}
}
