package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"pbxmate/agent/api"
	"pbxmate/agent/history"
)

// recordSearch is the flags of `pbxmate records`.
type recordSearch struct {
	since, until, trunk, number, outcome string
	limit                                int
}

func recordsCommand(o *options) *cobra.Command {
	var s recordSearch
	cmd := &cobra.Command{Use: "records", Short: "Search the calls that have ended, newest first"}
	cmd.Flags().StringVar(&s.since, "since", "", "only calls that ended from this `TIME` on, such as 2026-03-02, \"2026-03-02 09:30\" or 2h")
	cmd.Flags().StringVar(&s.until, "until", "", "only calls that ended before this `TIME`")
	cmd.Flags().StringVar(&s.trunk, "trunk", "", "only the calls on the trunk with this `NAME`")
	cmd.Flags().StringVar(&s.number, "number", "", "only calls from or to a number that contains these `DIGITS`")
	cmd.Flags().StringVar(&s.outcome, "outcome", "", "only the calls with this `OUTCOME`: answered, unanswered or failed")
	cmd.Flags().IntVar(&s.limit, "limit", 20, "the most calls to list; --csv has no limit unless this is given")
	asCSV := cmd.Flags().Bool("csv", false, "print CSV, for a spreadsheet")

	list := remote(o, cmd, s.list).RunE
	cmd.MarkFlagsMutuallyExclusive("csv", "json")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *asCSV {
			return s.export(o, cmd)
		}
		return list(cmd, args)
	}
	return cmd
}

func (s *recordSearch) list(ctx context.Context, client *api.Client, _ []string) (history.Records, error) {
	query, err := s.query()
	if err != nil {
		return nil, err
	}
	return api.Get[history.Records](ctx, client, "/v1/call-records?"+query.Encode())
}

func (s *recordSearch) export(o *options, cmd *cobra.Command) error {
	query, err := s.query()
	if err != nil {
		return err
	}
	if !cmd.Flags().Changed("limit") {
		query.Del("limit")
	}

	client, err := o.client()
	if err != nil {
		return err
	}
	rows, err := client.Open(cmd.Context(), http.MethodGet, "/v1/call-records.csv?"+query.Encode(), nil)
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }()

	_, err = io.Copy(cmd.OutOrStdout(), rows)
	return err
}

// query reads the times here, since the user's time zone need not be the daemon's.
func (s *recordSearch) query() (url.Values, error) {
	query := url.Values{"trunk": {s.trunk}, "number": {s.number}, "outcome": {s.outcome}, "limit": {strconv.Itoa(s.limit)}}

	for _, flag := range [...]struct{ name, text string }{{"since", s.since}, {"until", s.until}} {
		moment, err := history.ParseMoment(flag.text, time.Now())
		if err != nil {
			return nil, fmt.Errorf("--%s: %w", flag.name, err)
		}
		if !moment.IsZero() {
			query.Set(flag.name, moment.Format(time.RFC3339Nano))
		}
	}
	return query, nil
}
