package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/chordal/chordal/internal/client"
	"github.com/chordal/chordal/internal/httpapi"
	"github.com/chordal/chordal/internal/text"
)

// remote makes cmd a command that talks to a node, and gives its errors their exit status.
func remote(cmd *cobra.Command, run func(node *client.Client, args []string) error) *cobra.Command {
	var config client.Config
	var passwordFile string
	flags := cmd.Flags()
	flags.StringVar(&config.Addr, "addr", httpapi.DefaultAddress, "a node's HTTP `address`; https:// for TLS")
	flags.StringVar(&passwordFile, "password-file", "", "`file` with the node's password")
	flags.StringVar(&config.CAFile, "tls-ca", "", "use TLS, and trust the authority in this `file`")
	cmd.PreRunE = fromEnvironment
	if cmd.ValidArgsFunction == nil {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	cmd.RunE = func(_ *cobra.Command, args []string) (err error) {
		if passwordFile != "" {
			if config.Password, err = text.ReadPassword(passwordFile); err != nil {
				return exit(statusUsage, err)
			}
		}
		node, err := client.New(config)
		if err != nil {
			return exit(statusUsage, err)
		}
		defer node.Close()
		return withStatus(run(node, args), passwordFile)
	}
	return cmd
}

func withStatus(err error, passwordFile string) error {
	if _, ok := errors.AsType[*exitError](err); ok || err == nil {
		return err
	}
	failure, ok := errors.AsType[*httpapi.Error](err)
	if !ok {
		return exit(statusUnknown, err)
	}
	switch failure.Code {
	case httpapi.CodeNotFound, httpapi.CodeRefused, httpapi.CodePrecondition:
		return exit(statusNo, err)
	case httpapi.CodeUnauthorized:
		if passwordFile == "" {
			return usagef("the node needs a password; give it with --password-file")
		}
		return usagef("the node refuses the password in %s", passwordFile)
	case httpapi.CodeBadRequest, httpapi.CodeTooLarge, httpapi.CodeForbidden:
		return exit(statusUsage, err)
	default:
		return exit(statusUnknown, err)
	}
}
