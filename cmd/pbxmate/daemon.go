package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"pbxmate/agent"
	"pbxmate/cmd/pbxmate/internal/demo"
	"pbxmate/cmd/pbxmate/internal/doctor"
)

func daemonCommands(o *options) []*cobra.Command {
	return []*cobra.Command{
		demoCommand(), initCommand(o), doctorCommand(o),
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
				if err := doctor.CheckAsService(cmd.Context(), o.configPath); err != nil {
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
	}
}

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "demo", Short: "Run on loopback against a practice carrier, and place a call", Args: cobra.NoArgs}
	once := cmd.Flags().Bool("once", false, "exit after the call, with 0 only if it completed")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return demo.Run(cmd.Context(), cmd.OutOrStdout(), *once) }
	return cmd
}
