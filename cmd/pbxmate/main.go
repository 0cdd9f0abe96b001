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
		Version:       agent.Version(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetVersionTemplate("pbxmate {{.Version}}\n")

	o := new(options)
	root.PersistentFlags().StringVarP(&o.configPath, "config", "c", agent.DefaultConfigPath, "the configuration `FILE`")

	addSection(root, "Setting up and running",
		demoCommand(), initCommand(o), doctorCommand(o), runCommand(o), checkCommand(o), reloadCommand(o),
		versionCommand(),
		group("import", "Convert another program's configuration", importFreeSWITCHCommand(), importKeepalivedCommand()))
	addSection(root, "Seeing inside",
		statusCommand(o), eventsCommand(o), traceCommand(o), recordsCommand(o), ladderCommand(o))
	addSection(root, "Trunks",
		callCommand(o), trunkCommand(o), routeCommand(o), callsCommand(o), hangupCommand(o),
		drainCommand(o), ruleCommand(o), budgetCommand(o), banCommand(o), sendCommand(o))
	addSection(root, "Call features",
		freeswitchCommand(o), dialplanCommand(o), fusionpbxCommand(o), slotsCommand(o), parkCommand(o),
		maskCommand(o, "mask", "Mask the recordings of a call"),
		maskCommand(o, "unmask", "Let the recordings of a call go on"))
	addSection(root, "Failover",
		haCommand(o),
		group("db", "Work on FreeSWITCH's database", prepareCommand()))
	return root
}

// addSection lists the commands under a heading in the help.
func addSection(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
	for _, command := range commands {
		command.GroupID = title
		root.AddCommand(command)
	}
}
