package main

import (
	"github.com/spf13/cobra"

	"pbxmate/cmd/pbxmate/internal/demo"
)

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run on loopback against a practice carrier, and place a call",
		Args:  cobra.NoArgs,
	}
	once := cmd.Flags().Bool("once", false, "exit after the call, with 0 only if it completed")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return demo.Run(cmd.Context(), cmd.OutOrStdout(), *once) }
	return cmd
}
