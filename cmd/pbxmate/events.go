package main

import (
	"github.com/spf13/cobra"

	"pbxmate/cmd/pbxmate/internal/follow"
)

func eventsCommand(o *options) *cobra.Command {
	var f follow.Follow
	cmd := &cobra.Command{Use: "events", Short: "Follow calls, trunks, budgets and failover live", Args: cobra.NoArgs}
	cmd.Flags().StringSliceVar(&f.Events, "events", nil, "only these `TYPES`, such as 'call.*,trunk.down'")
	cmd.Flags().StringVar(&f.After, "after", "", "begin after the event with this `ID`, or with 0 at the oldest that is kept")
	cmd.Flags().BoolVar(&f.JSON, "json", false, "print one JSON object a line")
	cmd.Flags().DurationVar(&f.Duration, "duration", 0, "stop after this long (default: at Ctrl-C)")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := o.client()
		if err != nil {
			return err
		}
		return f.Run(cmd.Context(), client, cmd.OutOrStdout(), cmd.ErrOrStderr())
	}
	return cmd
}
