package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"

	"github.com/spf13/cobra"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/cmd/pbxmate/internal/watch"
	"pbxmate/sipedge/trace"
)

func statusCommand(o *options) *cobra.Command {
	return listing[agent.Status](o, "status", "Show trunks, calls, FreeSWITCH and failover", "/v1/status")
}

func ladderCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ladder CALL-ID",
		Short: "Draw the SIP messages of a recent call or registration",
		Args:  cobra.ExactArgs(1),
	}
	pcap := cmd.Flags().String("pcap", "", "also write the messages to a new `FILE`, for Wireshark or sngrep")

	return remote(o, cmd, func(ctx context.Context, client *api.Client, args []string) (trace.Ladder, error) {
		ladder, err := api.Get[trace.Ladder](ctx, client, "/v1/ladder?call_id="+url.QueryEscape(args[0]))
		if err != nil || *pcap == "" {
			return ladder, err
		}
		return ladder, savePcap(*pcap, ladder)
	})
}

func savePcap(path string, ladder trace.Ladder) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return fmt.Errorf("--pcap: %w", err)
	}
	return errors.Join(ladder.WritePcap(file), file.Close())
}

func traceCommand(o *options) *cobra.Command {
	var w watch.Watch
	cmd := &cobra.Command{Use: "trace", Short: "Follow SIP messages live, with credentials hidden", Args: cobra.NoArgs}
	cmd.Flags().StringVar(&w.Trunk, "trunk", "",
		"only the calls, registration and probes of the trunk with this `NAME`")
	cmd.Flags().StringVar(&w.Number, "number", "", "only calls from or to a number that contains these `DIGITS`")
	cmd.Flags().StringVar(&w.Pcap, "pcap", "", "also write the messages to a new `FILE`, for Wireshark or sngrep")
	cmd.Flags().BoolVar(&w.Full, "full", false, "print each message whole")
	cmd.Flags().BoolVar(&w.JSON, "json", false, "print one JSON object a line")
	cmd.Flags().DurationVar(&w.Duration, "duration", 0, "stop after this long (default: at Ctrl-C)")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := o.client()
		if err != nil {
			return err
		}
		return w.Run(cmd.Context(), client, cmd.OutOrStdout(), cmd.ErrOrStderr())
	}
	return cmd
}
