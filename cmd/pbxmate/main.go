// Command pbxmate is the daemon and its command line.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"pbxmate/agent"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := rootCommand().ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "pbxmate",
		Short:         "SIP trunks, call features and failover for a PBX",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	opts := new(options)
	root.PersistentFlags().StringVarP(&opts.configPath, "config", "c", agent.DefaultConfigPath, "the configuration `FILE`")
	section := func(title string, commands []*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, command := range commands {
			command.GroupID = title
			root.AddCommand(command)
		}
	}
	section("Setting up and running", daemonCommands(opts))
	section("Seeing inside", observabilityCommands(opts))
	section("Trunks", edgeCommands(opts))
	section("Call features", freeswitchCommands(opts))
	section("Failover", haCommands(opts))
	return root
}
