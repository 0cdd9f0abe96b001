package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"pbxmate/agent/api"
	"pbxmate/internal/phonenumber"
	"pbxmate/sipedge"
	"pbxmate/sipedge/ua/testcall"
)

func callsCommand(o *options) *cobra.Command {
	return listing[sipedge.Calls](o, "calls", "List the calls on the trunks", "/v1/calls")
}

func callCommand(o *options) *cobra.Command {
	var call testcall.Request
	cmd := &cobra.Command{
		Use:   "call NUMBER",
		Short: "Place a test call, and print its SIP ladder",
		Args:  cobra.ExactArgs(1),
	}
	cmd.Flags().StringVar(&call.Trunk, "trunk", "", "the trunk's `NAME` (default: as the routes say)")
	cmd.Flags().StringVar(&call.From, "from", "", "the caller's `NUMBER`")
	cmd.Flags().DurationVar((*time.Duration)(&call.RingTime), "ring-time", 30*time.Second, "how long to let it ring")
	cmd.Flags().DurationVar((*time.Duration)(&call.TalkTime), "talk-time", time.Second, "how long to stay in the call")

	return remote(o, cmd, func(ctx context.Context, client *api.Client, args []string) (testcall.Result, error) {
		call.Number, call.From = phonenumber.Dialled(args[0]), phonenumber.Dialled(call.From)
		return api.Post[testcall.Result](ctx, client, "/v1/test-calls", call)
	})
}
