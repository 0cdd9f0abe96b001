package main

import (
	"github.com/spf13/cobra"

	"pbxmate/cmd/pbxmate/internal/drain"
)

func drainCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "drain",
		Short: "Refuse new calls, except emergency calls, and wait for the rest",
		Args:  cobra.NoArgs,
	}
	undo := cmd.Flags().Bool("undo", false, "take new calls again")
	timeout := cmd.Flags().Duration("timeout", 0, "stop waiting after this long (default: never)")
	cmd.MarkFlagsMutuallyExclusive("undo", "timeout")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := o.config()
		if err != nil {
			return err
		}
		if *undo {
			return drain.Undo(cmd.Context(), config, cmd.OutOrStdout())
		}
		return drain.Run(cmd.Context(), config, *timeout, cmd.OutOrStdout())
	}
	return cmd
}
