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
	root.AddCommand(daemonCommands(opts)...)
	root.AddCommand(edgeCommands(opts)...)
	root.AddCommand(ruleCommands(opts)...)
	root.AddCommand(freeswitchCommands(opts)...)
	root.AddCommand(haCommands(opts)...)
	root.AddCommand(traceCommands(opts)...)
	root.AddCommand(initCommand(opts), drainCommand(opts), doctorCommand(opts))
	return root
}
