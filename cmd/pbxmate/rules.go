package main

import (
	"context"
	"net/url"

	"github.com/spf13/cobra"

	"pbxmate/agent/api"
	"pbxmate/internal/conf"
	"pbxmate/sipedge"
	"pbxmate/sipedge/rules/dryrun"
	"pbxmate/sipedge/ua/send"
)

func ruleCommand(o *options) *cobra.Command {
	return group("rule", "List and test the rules",
		listing[sipedge.Rules](o, "list", "List the rules, and how often each has matched", "/v1/rules"), ruleTestCommand(o))
}

func banCommand(o *options) *cobra.Command {
	return group("ban", "List and clear banned sources",
		listing[sipedge.Bans](o, "list", "List the banned sources", "/v1/bans?limit=1000000"), banClearCommand(o))
}

func ruleTestCommand(o *options) *cobra.Command {
	var test dryrun.Options
	cmd := &cobra.Command{Use: "test FILE", Short: "Run a saved SIP message through the rules (- reads standard input)", Args: cobra.ExactArgs(1)}
	cmd.Flags().StringVar((*string)(&test.Direction), "direction", "", "outbound or inbound (default: by the source, or else outbound)")
	cmd.Flags().StringVar(&test.Trunk, "trunk", "", "the `NAME` of the trunk that it goes to or came from")
	cmd.Flags().StringVar(&test.Source, "source", "", "the `ADDRESS` that it came from")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		config, err := o.config()
		if err != nil {
			return err
		}
		text, err := readInput(cmd, args[0])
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

func banClearCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{Use: "clear [ADDRESS]", Short: "Lift one ban or all of them, and list what was lifted", Args: cobra.MaximumNArgs(1)}
	return remote(o, cmd, func(ctx context.Context, client *api.Client, args []string) (sipedge.Bans, error) {
		path := "/v1/bans"
		for _, address := range args {
			path += "/" + url.PathEscape(address)
		}
		return api.Delete[sipedge.Bans](ctx, client, path)
	})
}

func sendCommand(o *options) *cobra.Command {
	var request send.Request
	cmd := &cobra.Command{Use: "send TO [BODY]", Short: "Send a MESSAGE or another request, and print the final reply", Args: cobra.RangeArgs(1, 2)}
	flags := cmd.Flags()
	flags.StringVar(&request.Method, "method", "MESSAGE", "the SIP `METHOD`")
	flags.StringVar(&request.From, "from", "", "the sender's `NUMBER` or address")
	flags.StringVar(&request.Trunk, "trunk", "", "send through the trunk of this `NAME`, with its account")
	flags.StringVar(&request.PBX, "pbx", "", "send to the PBX of this `NAME`")
	flags.StringArrayVarP(&request.Headers, "header", "H", nil, "add a `HEADER`, as \"Name: value\"")
	flags.StringVar(&request.ContentType, "content-type", "", "the body's `TYPE` (default text/plain)")
	flags.StringVar(&request.Username, "username", "", "the `NAME` with which to answer a challenge")
	passwordFile := flags.String("password-file", "", "the `FILE` that holds its password")
	cmd.MarkFlagsRequiredTogether("username", "password-file")
	return remote(o, cmd, func(ctx context.Context, client *api.Client, args []string) (send.Reply, error) {
		if request.To = args[0]; len(args) > 1 {
			request.Body = args[1]
		}
		if *passwordFile != "" {
			password, err := conf.ReadSecret(*passwordFile)
			if err != nil {
				return send.Reply{}, err
			}
			request.Password = password.Reveal()
		}
		return api.Post[send.Reply](ctx, client, "/v1/messages", request)
	})
}
