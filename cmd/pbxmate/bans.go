package main

import (
	"context"
	"net/url"

	"github.com/spf13/cobra"

	"pbxmate/agent/api"
	"pbxmate/sipedge"
)

func banCommand(o *options) *cobra.Command {
	return group("ban", "List and clear banned sources",
		listing[sipedge.Bans](o, "list", "List the banned sources", "/v1/bans?limit=1000000"), banClearCommand(o))
}

func banClearCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "clear [ADDRESS]",
		Short: "Lift one ban or all of them, and list what was lifted",
		Args:  cobra.MaximumNArgs(1),
	}
	return remote(o, cmd, func(ctx context.Context, client *api.Client, args []string) (sipedge.Bans, error) {
		path := "/v1/bans"
		for _, address := range args {
			path += "/" + url.PathEscape(address)
		}
		return api.Delete[sipedge.Bans](ctx, client, path)
	})
}
