// Package watch is `pbxmate trace`: it reads a daemon's live trace, and writes it as text, JSON or pcap.
package watch

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"time"

	"pbxmate/agent/api"
	"pbxmate/sipedge/trace"
)

// Watch is what to follow, and how to write it.
type Watch struct {
	Trunk, Number string
	Pcap          string // a file that does not exist yet
	Full, JSON    bool
	Duration      time.Duration
}

// Run writes messages to out and remarks to notes, until ctx or the duration ends.
func (w Watch) Run(ctx context.Context, client *api.Client, out, notes io.Writer) (err error) {
	if w.Duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, w.Duration)
		defer cancel()
	}

	query := url.Values{"trunk": {w.Trunk}, "number": {w.Number}}
	stream, err := client.Open(ctx, http.MethodGet, "/v1/trace?"+query.Encode(), nil)
	if err != nil {
		return err
	}
	defer stream.Close()

	pcap := io.Discard
	if w.Pcap != "" {
		var file *os.File
		file, err = os.OpenFile(w.Pcap, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return fmt.Errorf("--pcap: %w", err)
		}
		defer func() { err = errors.Join(err, file.Close()) }()
		pcap = file
	}
	if err := trace.WritePcapHeader(pcap); err != nil {
		return err
	}

	fmt.Fprintln(notes, "Tracing. Ctrl-C stops it.")
	return w.follow(ctx, stream, out, notes, pcap)
}

func (w Watch) follow(ctx context.Context, stream io.Reader, out, notes, pcap io.Writer) error {
	decoder := json.NewDecoder(stream)
	for {
		var event trace.Event
		err := decoder.Decode(&event)
		if ctx.Err() != nil {
			return nil
		}
		if err != nil {
			return fmt.Errorf("the daemon ended the trace: %w", err)
		}

		if err := w.write(event, out, notes, pcap); err != nil {
			return err
		}
	}
}

func (w Watch) write(event trace.Event, out, notes, pcap io.Writer) error {
	if event.Message != nil {
		if err := event.Message.WritePcap(pcap); err != nil {
			return err
		}
	}

	switch {
	case w.JSON:
		return json.NewEncoder(out).Encode(event)
	case event.Message != nil:
		event.Message.WriteText(out, w.Full)
	default:
		fmt.Fprintf(notes, "The trace fell behind, and missed about %d messages.\n", event.Lost)
	}
	return nil
}
