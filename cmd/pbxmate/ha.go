package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/ha"
	"pbxmate/ha/keepalived"
	"pbxmate/ha/replication"
	"pbxmate/internal/conf"
)

func haCommands(o *options) []*cobra.Command {
	return []*cobra.Command{
		group("ha", "Show and steer failover",
			listing[ha.Status](o, "status", "Show this node's role, its peer, its checks and its last changes", "/v1/ha"),
			switchoverCommand(o), maintenanceCommand(o), releaseCommand(o), guardCommand()),
		group("import", "Convert another program's configuration", importKeepalivedCommand()),
		group("db", "Work on FreeSWITCH's database", prepareCommand()),
	}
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

func importKeepalivedCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "keepalived FILE", Short: "Print the [ha] table for a keepalived.conf", Args: cobra.ExactArgs(1)}
	instance := cmd.Flags().String("instance", "", "the `NAME` of the vrrp_instance (default: the first)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		table, err := keepalived.Import(args[0], *instance)
		fmt.Fprint(cmd.OutOrStdout(), table)
		return err
	}
	return cmd
}

func prepareCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "prepare URL", Short: "Give FreeSWITCH's PostgreSQL tables the keys that replication needs", Args: cobra.ExactArgs(1),
		Example: "  PGPASSWORD=... pbxmate db prepare --dry-run postgres://freeswitch@192.0.2.20/freeswitch",
	}
	dryRun := cmd.Flags().Bool("dry-run", false, "print the statements, and change nothing")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		report, err := replication.Prepare(cmd.Context(), conf.Secret(args[0]), *dryRun)
		if err != nil {
			return err
		}
		return show(cmd.OutOrStdout(), report, *asJSON)
	}
	return cmd
}
