package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"pbxmate/agent"
)

func daemonCommands(o *options) []*cobra.Command {
	return []*cobra.Command{
		{
			Use: "run", Short: "Run the daemon", Args: cobra.NoArgs,
			RunE: func(cmd *cobra.Command, _ []string) error {
				return agent.RunDaemon(cmd.Context(), o.configPath, cmd.ErrOrStderr())
			},
		},
		{
			Use: "check", Short: "Validate the configuration file", Args: cobra.NoArgs,
			RunE: func(cmd *cobra.Command, _ []string) error {
				if _, err := o.config(); err != nil {
					return err
				}
				fmt.Fprintln(cmd.OutOrStdout(), "The configuration is valid.")
				return nil
			},
		},
		{
			Use: "version", Short: "Print the version", Args: cobra.NoArgs,
			Run: func(cmd *cobra.Command, _ []string) { fmt.Fprintln(cmd.OutOrStdout(), "pbxmate", agent.Version()) },
		},
		listing[agent.Status](o, "status", "Show trunks, calls, FreeSWITCH and failover", "/v1/status"),
	}
}
