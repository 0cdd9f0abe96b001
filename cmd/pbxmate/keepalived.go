package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"pbxmate/ha/keepalived"
)

func importKeepalivedCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "keepalived FILE",
		Short: "Print the [ha] table for a keepalived.conf",
		Args:  cobra.ExactArgs(1),
	}
	var choice keepalived.Choice
	cmd.Flags().StringVar(&choice.Instance, "instance", "", "the `NAME` of the vrrp_instance (default: the first)")
	cmd.Flags().StringVar(&choice.ConfigID, "config-id", "", "the `ID` that @ lines are matched with (default: this host's name)")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		table, err := keepalived.Import(args[0], choice)
		fmt.Fprint(cmd.OutOrStdout(), table)
		return err
	}
	return cmd
}
