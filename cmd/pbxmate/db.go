package main

import (
	"github.com/spf13/cobra"

	"pbxmate/ha/replication"
	"pbxmate/internal/conf"
)

func prepareCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "prepare URL", Short: "Give FreeSWITCH's PostgreSQL tables the keys that replication needs", Args: cobra.ExactArgs(1),
		Example: "  PGPASSWORD=... pbxmate db prepare --dry-run postgres://freeswitch@192.0.2.20/freeswitch",
	}
	dryRun := cmd.Flags().Bool("dry-run", false, "print the statements, and change nothing")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		report, err := replication.Prepare(cmd.Context(), conf.Secret(args[0]), *dryRun)
		if err != nil {
			return err
		}
		return show(cmd.OutOrStdout(), report, *asJSON)
	}
	return cmd
}
