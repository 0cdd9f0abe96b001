package main

import (
	"github.com/spf13/cobra"

	"pbxmate/cmd/pbxmate/internal/setup"
)

func initCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{
		Use: "init", Short: "Write a first configuration, and print what the PBX needs", Args: cobra.NoArgs,
		Long: "Write a first configuration, and print what the PBX needs.\nWithout --domain, it asks for what the flags leave open.",
	}
	var answers setup.Answers
	flags := cmd.Flags()
	flags.StringVar(&answers.Domain, "domain", "", "the carrier's SIP `DOMAIN`")
	flags.StringSliceVar(&answers.Gateways, "gateway", nil,
		"the carrier's servers, as `HOST[:PORT]` (default: the domain)")
	flags.StringVar(&answers.Name, "name", "carrier", "the trunk's `NAME`")
	flags.StringVar(&answers.Username, "username", "",
		"the account's `USER` (default: the carrier knows this host by its address)")
	flags.StringVar(&answers.PasswordFile, "password-file", "",
		"read the account's password from `FILE`, or with - from standard input")
	flags.BoolVar(&answers.NoRegister, "no-register", false, "do not register the account")
	flags.StringVar(&answers.Listen, "listen", "",
		"where the edge listens, as `ADDRESS[:PORT]` (default: this host, port 5070)")
	flags.StringVar(&answers.PublicAddress, "public-address", "", "this host's `ADDRESS` outside a NAT")
	flags.StringVar((*string)(&answers.Kind), "pbx-kind", "", "`freeswitch`, fusionpbx or kamailio (default: freeswitch)")
	flags.StringVar(&answers.PBX, "pbx", "",
		"where the PBX takes calls from outside, as `HOST[:PORT]` (default: this host, port 5080, or 5060 for Kamailio)")
	flags.StringSliceVar(&answers.Emergency, "emergency", nil,
		"`NUMBERS` that no limit, budget or drain refuses (default: 112,911)")
	flags.StringVar(&answers.Country, "country", "", "this site's country as a `CODE` such as US or DE, to know calls abroad")
	flags.StringVar(&answers.FreeSWITCHConf, "freeswitch-conf", "",
		"FreeSWITCH's configuration `FOLDER` (default: the usual places)")
	force := flags.Bool("force", false, "replace a configuration that has settings, and keep a copy")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return setup.Run(cmd.Context(), o.configPath, answers, *force, cmd.InOrStdin(), cmd.OutOrStdout())
	}
	return cmd
}
