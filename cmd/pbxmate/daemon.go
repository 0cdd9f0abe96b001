package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/cmd/pbxmate/internal/doctor"
	"pbxmate/internal/terminal"
)

func runCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{Use: "run", Short: "Run the daemon", Args: cobra.NoArgs}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return agent.RunDaemon(cmd.Context(), o.configPath, cmd.ErrOrStderr())
	}
	return cmd
}

func checkCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{Use: "check [FILE]", Short: "Validate the configuration file", Args: cobra.MaximumNArgs(1)}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			o.configPath = args[0]
		}

		config, err := o.config()
		if err != nil {
			return err
		}
		if err := doctor.CheckAsService(cmd.Context(), o.configPath); err != nil {
			return err
		}

		for _, warning := range config.Warnings {
			fmt.Fprintln(cmd.ErrOrStderr(), "warning:", terminal.Printable(warning.Error()))
		}
		fmt.Fprintln(cmd.OutOrStdout(), "The configuration is valid.")
		return nil
	}
	return cmd
}

func reloadCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{Use: "reload", Short: "Make the daemon apply its file, and say what came of it", Args: cobra.NoArgs}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := o.client()
		if err != nil {
			return fmt.Errorf("nothing was reloaded: %w", err)
		}

		// The file says where the daemon is, so an edit may hide one that runs.
		if _, err := api.Get[agent.Status](cmd.Context(), client, "/v1/status"); err != nil {
			return fmt.Errorf("nothing was reloaded: %w\nA change to state_dir, api.listen or api.token needs a restart", err)
		}

		reloaded, err := api.Post[agent.Reloaded](cmd.Context(), client, "/v1/reload", struct{}{})
		if err != nil {
			return err
		}
		return show(cmd.OutOrStdout(), reloaded, *asJSON)
	}
	return cmd
}

func versionCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "version", Short: "Print the version", Args: cobra.NoArgs}
	cmd.Run = func(cmd *cobra.Command, _ []string) { fmt.Fprintln(cmd.OutOrStdout(), "pbxmate", agent.Version()) }
	return cmd
}
