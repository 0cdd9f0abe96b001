package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"pbxmate/agent"
	"pbxmate/cmd/pbxmate/internal/doctor"
)

func runCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{Use: "run", Short: "Run the daemon", Args: cobra.NoArgs}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return agent.RunDaemon(cmd.Context(), o.configPath, cmd.ErrOrStderr())
	}
	return cmd
}

func checkCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{Use: "check", Short: "Validate the configuration file", Args: cobra.NoArgs}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if _, err := o.config(); err != nil {
			return err
		}
		if err := doctor.CheckAsService(cmd.Context(), o.configPath); err != nil {
			return err
		}

		fmt.Fprintln(cmd.OutOrStdout(), "The configuration is valid.")
		return nil
	}
	return cmd
}

func versionCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "version", Short: "Print the version", Args: cobra.NoArgs}
	cmd.Run = func(cmd *cobra.Command, _ []string) { fmt.Fprintln(cmd.OutOrStdout(), "pbxmate", agent.Version()) }
	return cmd
}
