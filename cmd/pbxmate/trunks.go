package main

import (
	"context"
	"net/url"

	"github.com/spf13/cobra"

	"pbxmate/agent/api"
	"pbxmate/sipedge"
	"pbxmate/sipedge/trunk/catalog"
)

func trunkCommand(o *options) *cobra.Command {
	action := func(verb, short string) *cobra.Command {
		cmd := &cobra.Command{Use: verb + " NAME", Short: short, Args: cobra.ExactArgs(1)}
		return remote(o, cmd, func(ctx context.Context, client *api.Client, args []string) (sipedge.TrunkDetail, error) {
			path := "/v1/trunks/" + url.PathEscape(args[0])
			if verb == "show" {
				return api.Get[sipedge.TrunkDetail](ctx, client, path)
			}
			return api.Post[sipedge.TrunkDetail](ctx, client, path+"/"+verb, struct{}{})
		})
	}
	reload := &cobra.Command{Use: "reload", Short: "Read the database now, and name the rows that were skipped"}
	return group("trunk", "List and control the trunks",
		listing[sipedge.Trunks](o, "list", "List the trunks", "/v1/trunks"),
		action("show", "Describe one trunk"),
		action("enable", "Let a trunk register and take calls"),
		action("disable", "Unregister a trunk and refuse its new calls"),
		action("refresh", "Read a trunk's row again, and register it now"),
		remote(o, reload, func(ctx context.Context, client *api.Client, _ []string) (*catalog.Status, error) {
			return api.Post[*catalog.Status](ctx, client, "/v1/trunks/reload", struct{}{})
		}),
	)
}
