// Package follow is `pbxmate events`.
package follow

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"pbxmate/agent/api"
	"pbxmate/agent/events"
	"pbxmate/internal/terminal"
)

const (
	reconnectEvery = time.Second
	longestLine    = 1 << 20
)

// Follow is the command's flags.
type Follow struct {
	Events   []string
	After    string
	JSON     bool
	Duration time.Duration
}

// Run prints events until ctx ends. It rides out a restart of the daemon.
func (f Follow) Run(ctx context.Context, client *api.Client, out, notes io.Writer) error {
	if f.Duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, f.Duration)
		defer cancel()
	}

	stream, err := f.open(ctx, client)
	for err == nil {
		fmt.Fprintln(notes, "Following events. Ctrl-C stops it.")
		err = f.print(stream, out)
		_ = stream.Close()

		if err == nil && ctx.Err() == nil {
			fmt.Fprintln(notes, "The daemon has gone. Waiting for it.")
		}
		if err == nil {
			stream, err = f.reopen(ctx, client)
		}
	}

	if ctx.Err() != nil {
		return nil
	}
	return err
}

func (f *Follow) open(ctx context.Context, client *api.Client) (io.ReadCloser, error) {
	query := url.Values{"events": f.Events, "after": {f.After}}
	return client.Open(ctx, http.MethodGet, "/v1/events?"+query.Encode(), nil)
}

// reopen gives up only when the daemon refuses.
func (f *Follow) reopen(ctx context.Context, client *api.Client) (io.ReadCloser, error) {
	for {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(reconnectEvery):
		}

		stream, err := f.open(ctx, client)
		if _, refused := errors.AsType[*api.Error](err); err == nil || refused {
			return stream, err
		}
	}
}

// print returns nil when the stream ends. An event counts only at the blank line after it.
func (f *Follow) print(stream io.Reader, out io.Writer) error {
	lines := bufio.NewScanner(stream)
	lines.Buffer(nil, longestLine)

	var id, data string
	for lines.Scan() {
		switch field, value, _ := strings.Cut(lines.Text(), ": "); field {
		case "id":
			id = value
		case "data":
			data = value
		case "":
			if err := f.write(out, data); err != nil {
				return err
			}
			f.After, data = cmp.Or(id, f.After), ""
		}
	}
	return nil
}

func (f *Follow) write(out io.Writer, data string) error {
	if data == "" {
		return nil
	}

	if !f.JSON {
		var e events.Event
		if err := json.Unmarshal([]byte(data), &e); err != nil {
			return fmt.Errorf("read an event: %w", err)
		}
		data = terminal.Printable(describe(e))
	}
	_, err := fmt.Fprintln(out, data)
	return err
}

// describe leaves the times and the Call-ID to --json.
func describe(e events.Event) string {
	d, more := e.Data, cmp.Or(e.Data.Details, new(events.Details))
	if d.Withheld {
		d.From = "withheld"
	}
	status := ""
	if d.Status != 0 {
		status = strconv.Itoa(d.Status)
	}

	line := e.Timestamp.Local().Format("15:04:05.000") + " " + string(e.Type)
	for _, field := range [][2]string{
		{"tenant", e.Tenant}, {"call", d.Call}, {"direction", d.Direction}, {"from", d.From}, {"to", d.To},
		{"extension", d.Extension}, {"trunk", d.Trunk}, {"status", status}, {"cause", d.Cause},
		{"related_call", more.RelatedCall}, {"shown_number", more.ShownNumber}, {"slot", more.Slot}, {"by", more.By},
		{"node", more.Node}, {"budget", more.Budget}, {"key", more.Key}, {"limit", more.Limit}, {"reason", more.Reason},
	} {
		name, value := field[0], field[1]
		if strings.ContainsAny(value, ` "=`) {
			value = strconv.Quote(value)
		}
		if value != "" {
			line += " " + name + "=" + value
		}
	}
	return line
}
