package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"pbxmate/agent/api"
	"pbxmate/sipedge"
)

func hangupCommand(o *options) *cobra.Command {
	var hangup sipedge.Hangup
	cmd := &cobra.Command{
		Use:   "hangup [CALL-ID]",
		Short: "End a call, or those of a caller or a trunk",
		Args:  cobra.MaximumNArgs(1),
	}
	cmd.Flags().StringVar(&hangup.CallID, "call", "", "the `CALL-ID`, as pbxmate calls shows it")
	cmd.Flags().StringVar(&hangup.Caller, "caller", "", "the caller's `NUMBER`, or the user that the PBX named")
	cmd.Flags().StringVar(&hangup.Trunk, "trunk", "", "the trunk's `NAME`")

	return remote(o, cmd, func(ctx context.Context, client *api.Client, args []string) (sipedge.HangupResult, error) {
		// A script's unset variable must not widen the choice.
		for flag, value := range map[string]string{"call": hangup.CallID, "caller": hangup.Caller, "trunk": hangup.Trunk} {
			if cmd.Flags().Changed(flag) && value == "" {
				return sipedge.HangupResult{}, errors.New("--" + flag + " is empty; give it a value, or leave it out")
			}
		}
		if len(args) == 1 && (args[0] == "" || hangup.CallID != "") {
			return sipedge.HangupResult{}, errors.New("give one Call-ID")
		}
		if len(args) == 1 {
			hangup.CallID = args[0]
		}

		return api.Post[sipedge.HangupResult](ctx, client, "/v1/calls/hangup", hangup)
	})
}
