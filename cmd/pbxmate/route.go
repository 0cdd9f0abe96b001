package main

import (
	"context"
	"net/url"

	"github.com/spf13/cobra"

	"pbxmate/agent/api"
	"pbxmate/internal/phonenumber"
	"pbxmate/sipedge/routing"
)

func routeCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "route NUMBER",
		Short: "Explain where a call would go, without calling",
		Args:  cobra.ExactArgs(1),
	}
	from := cmd.Flags().String("from", "", "the caller, as `USER` or USER@DOMAIN")
	pbx := cmd.Flags().String("pbx", "", "the `NAME` of the PBX that calls (default: the first)")
	trunk := cmd.Flags().String("trunk", "",
		"the `NAME` of the trunk that the PBX asks for, or that the call comes in on")
	inbound := cmd.Flags().Bool("inbound", false, "the call comes from a carrier")

	return remote(o, cmd, func(ctx context.Context, client *api.Client, args []string) (routing.Explanation, error) {
		query := url.Values{"number": {phonenumber.Dialled(args[0])}, "from": {phonenumber.Dialled(*from)}, "pbx": {*pbx}, "trunk": {*trunk}}
		if *inbound {
			query.Set("direction", string(routing.Inbound))
		}
		return api.Get[routing.Explanation](ctx, client, "/v1/route?"+query.Encode())
	})
}
