package main

import (
	"context"

	"github.com/spf13/cobra"

	"pbxmate/agent/api"
	"pbxmate/internal/conf"
	"pbxmate/internal/phonenumber"
	"pbxmate/sipedge/ua/send"
)

func sendCommand(o *options) *cobra.Command {
	var request send.Request
	cmd := &cobra.Command{
		Use:   "send TO [BODY]",
		Short: "Send a MESSAGE or another request, and print the final reply",
		Args:  cobra.RangeArgs(1, 2),
	}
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
		request.To, request.From = phonenumber.Dialled(args[0]), phonenumber.Dialled(request.From)
		if len(args) > 1 {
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
