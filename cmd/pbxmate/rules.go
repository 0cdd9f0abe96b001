package main

import (
	"github.com/spf13/cobra"

	"pbxmate/sipedge"
	"pbxmate/sipedge/rules/dryrun"
	"pbxmate/sipedge/rules/dryrun/paste"
)

func ruleCommand(o *options) *cobra.Command {
	return group("rule", "List and test the rules",
		listing[sipedge.Rules](o, "list", "List the rules, and how often each has matched", "/v1/rules"),
		ruleTestCommand(o))
}

func ruleTestCommand(o *options) *cobra.Command {
	var test dryrun.Options
	cmd := &cobra.Command{
		Use:   "test FILE",
		Short: "Run a saved SIP message through the rules (- reads standard input)",
		Args:  cobra.ExactArgs(1),
	}
	cmd.Flags().StringVar((*string)(&test.Direction), "direction", "",
		"outbound or inbound (default: by the source, or else outbound)")
	cmd.Flags().StringVar(&test.Trunk, "trunk", "", "the `NAME` of the trunk that it goes to or came from")
	cmd.Flags().StringVar(&test.Source, "source", "", "the `ADDRESS` that it came from")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		config, err := o.config()
		if err != nil {
			return err
		}
		text, err := readInput(cmd, args[0], paste.MaxSize)
		if err != nil {
			return err
		}

		report, err := config.TestRules(cmd.Context(), text, test)
		if err != nil {
			return err
		}
		return show(cmd.OutOrStdout(), report, *asJSON)
	}
	return cmd
}
