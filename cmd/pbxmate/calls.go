package main

import (
	"context"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"pbxmate/agent/api"
	"pbxmate/cmd/pbxmate/internal/drain"
	"pbxmate/sipedge"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/ua/testcall"
)

func edgeCommands(o *options) []*cobra.Command {
	return []*cobra.Command{
		callCommand(o),
		trunkCommand(o),
		routeCommand(o),
		listing[sipedge.Calls](o, "calls", "List the calls on the trunks", "/v1/calls"),
		drainCommand(o), ruleCommand(o), banCommand(o), sendCommand(o),
	}
}

func callCommand(o *options) *cobra.Command {
	var call testcall.Request
	cmd := &cobra.Command{Use: "call NUMBER", Short: "Place a test call, and print its SIP ladder", Args: cobra.ExactArgs(1)}
	cmd.Flags().StringVar(&call.Trunk, "trunk", "", "the trunk's `NAME` (default: as the routes say)")
	cmd.Flags().StringVar(&call.From, "from", "", "the caller's `NUMBER`")
	cmd.Flags().DurationVar((*time.Duration)(&call.RingTime), "ring-time", 30*time.Second, "how long to let it ring")
	cmd.Flags().DurationVar((*time.Duration)(&call.TalkTime), "talk-time", time.Second, "how long to stay in the call")
	return remote(o, cmd, func(ctx context.Context, client *api.Client, args []string) (testcall.Result, error) {
		call.Number = args[0]
		return api.Post[testcall.Result](ctx, client, "/v1/test-calls", call)
	})
}

func routeCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{Use: "route NUMBER", Short: "Explain where a call would go, without calling", Args: cobra.ExactArgs(1)}
	from := cmd.Flags().String("from", "", "the caller, as `USER` or USER@DOMAIN")
	pbx := cmd.Flags().String("pbx", "", "the `NAME` of the PBX that calls (default: the first)")
	trunk := cmd.Flags().String("trunk", "", "the `NAME` of the trunk that the PBX asks for, or that the call comes in on")
	inbound := cmd.Flags().Bool("inbound", false, "the call comes from a carrier")
	return remote(o, cmd, func(ctx context.Context, client *api.Client, args []string) (routing.Explanation, error) {
		query := url.Values{"number": args, "from": {*from}, "pbx": {*pbx}, "trunk": {*trunk}}
		if *inbound {
			query.Set("direction", string(routing.Inbound))
		}
		return api.Get[routing.Explanation](ctx, client, "/v1/route?"+query.Encode())
	})
}

func drainCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{Use: "drain", Short: "Refuse new calls, except emergency calls, and wait for the rest", Args: cobra.NoArgs}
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
