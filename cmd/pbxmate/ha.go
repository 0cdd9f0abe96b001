package main

import (
	"context"

	"github.com/spf13/cobra"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/ha"
)

func haCommand(o *options) *cobra.Command {
	return group("ha", "Show and steer failover",
		listing[ha.Status](o, "status", "Show this node's role, its peer, its checks and its last changes", "/v1/ha"),
		switchoverCommand(o), maintenanceCommand(o), releaseCommand(o), guardCommand())
}

func switchoverCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{Use: "switchover", Short: "On the master: move the address and the calls to the other node"}
	return remote(o, cmd, func(ctx context.Context, client *api.Client, _ []string) (ha.Status, error) {
		return api.Post[ha.Status](ctx, client, "/v1/ha/switchover", struct{}{})
	})
}

func maintenanceCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{
		Use: "maintenance on|off", Short: "Keep this node from being master, even across restarts",
		ValidArgs: []string{"on", "off"}, Args: cobra.MatchAll(cobra.ExactArgs(1), cobra.OnlyValidArgs),
	}
	return remote(o, cmd, func(ctx context.Context, client *api.Client, args []string) (ha.Status, error) {
		return api.Post[ha.Status](ctx, client, "/v1/ha/maintenance", agent.MaintenanceRequest{On: new(args[0] == "on")})
	})
}

func releaseCommand(o *options) *cobra.Command {
	return &cobra.Command{
		Use: "release", Short: "After the daemon has died: hand over its calls and remove the floating address", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return agent.ReleaseAddress(o.configPath, cmd.ErrOrStderr())
		},
	}
}

func guardCommand() *cobra.Command {
	return &cobra.Command{
		Use: "guard", Hidden: true, Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return agent.RunGuard(cmd.Context(), cmd.InOrStdin(), cmd.ErrOrStderr())
		},
	}
}
