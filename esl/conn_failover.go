package esl

import (
	"bytes"
	"context"
)

// SendEvent fires an event without headers inside FreeSWITCH.
func (c *Conn) SendEvent(ctx context.Context, name string) error {
	return c.command(ctx, "sendevent "+name)
}

// WatchShutdown subscribes to the signs that AwaitShutdown reads. No command may follow.
//
// FreeSWITCH hangs up every call up to a second after `fsctl shutdown`, and at once after SIGTERM.
// Until then the only sign is a line in its log. The event comes with the hang-ups, but at any log level.
func (c *Conn) WatchShutdown(ctx context.Context) error {
	if err := c.command(ctx, "event plain SHUTDOWN"); err != nil {
		return err
	}
	return c.command(ctx, "log info")
}

// AwaitShutdown returns true when FreeSWITCH is about to stop, and false when the connection ends first.
func (c *Conn) AwaitShutdown() bool {
	for {
		f, err := readFrame(c.reader)
		if err != nil {
			return false
		}

		// A caller's text can be in a line, but not in the name of the function that logged it.
		says := func(text string) bool { return bytes.HasSuffix(bytes.TrimSpace(f.body), []byte(text)) }
		announced := f.logFunction == "switch_core_session_ctl" && (says(" Shutting down") || says(" Restarting"))
		if announced || f.contentType == "text/event-plain" {
			return true
		}
	}
}
