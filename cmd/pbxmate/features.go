package main

import (
	"context"
	"fmt"
	"net/url"

	"github.com/spf13/cobra"

	"pbxmate/agent/api"
	"pbxmate/esl"
	"pbxmate/esl/dialplan"
	"pbxmate/esl/features"
	"pbxmate/esl/parking"
	"pbxmate/esl/recording"
)

func freeswitchCommand(o *options) *cobra.Command {
	return group("freeswitch", "Look into FreeSWITCH",
		listing[features.Calls](o, "calls", "List FreeSWITCH's calls", "/v1/freeswitch/calls"))
}

func (o *options) dialplan() ([]dialplan.Extension, error) {
	config, err := o.config()
	if err != nil {
		return nil, err
	}
	return config.Dialplan()
}

func dialplanCommand(o *options) *cobra.Command {
	return &cobra.Command{
		Use: "dialplan", Short: "Print the extensions to put at the top of a FreeSWITCH context", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			extensions, err := o.dialplan()
			if err != nil {
				return err
			}

			_, err = fmt.Fprint(cmd.OutOrStdout(), dialplan.Include(extensions))
			return err
		},
	}
}

func slotsCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{Use: "slots", Short: "List the occupied parking slots"}
	domain := cmd.Flags().String("domain", "", "list all slots of this `DOMAIN`, the free ones too")

	return remote(o, cmd, func(ctx context.Context, client *api.Client, _ []string) (parking.Slots, error) {
		return api.Get[parking.Slots](ctx, client, "/v1/parking/slots?domain="+url.QueryEscape(*domain))
	})
}

func parkCommand(o *options) *cobra.Command {
	var request parking.Request
	cmd := targeted(&cobra.Command{Use: "park", Short: "Park a call"}, &request.Target)
	cmd.Flags().StringVar(&request.Slot, "slot", "", "the `SLOT`; default: the first free one")

	return remote(o, cmd, func(ctx context.Context, client *api.Client, _ []string) (parking.Slot, error) {
		return api.Post[parking.Slot](ctx, client, "/v1/parking/park", request)
	})
}

func maskCommand(o *options, action, short string) *cobra.Command {
	var request recording.Request
	cmd := targeted(&cobra.Command{Use: action, Short: short}, &request.Target)
	cmd.Flags().StringVar(&request.By, "by", "", "the `NAME` to log as who asked")

	return remote(o, cmd, func(ctx context.Context, client *api.Client, _ []string) (recording.Result, error) {
		return api.Post[recording.Result](ctx, client, "/v1/recording/"+action, request)
	})
}

func targeted(cmd *cobra.Command, target *esl.Target) *cobra.Command {
	cmd.Flags().StringVar(&target.Call, "call", "", "the `UUID` or SIP Call-ID of one of its legs")
	cmd.Flags().StringVar(&target.Extension, "extension", "", "the `USER@DOMAIN` that is on the call")
	cmd.MarkFlagsOneRequired("call", "extension")
	cmd.MarkFlagsMutuallyExclusive("call", "extension")
	return cmd
}
