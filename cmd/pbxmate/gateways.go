package main

import (
	"github.com/spf13/cobra"

	"pbxmate/cmd/pbxmate/internal/gateways"
)

func importFreeSWITCHCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "freeswitch PATH...",
		Short:   "Print [[trunk]] tables for the gateways in FreeSWITCH's XML files or folders",
		Args:    cobra.MinimumNArgs(1),
		Example: "  pbxmate import freeswitch /etc/freeswitch/sip_profiles >> /etc/pbxmate/pbxmate.toml",
	}
	vars := cmd.Flags().String("vars", "", "the `FILE` that sets the $${variables} (default: a vars.xml above the first PATH)")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return gateways.Import(cmd.OutOrStdout(), args, *vars)
	}
	return cmd
}
