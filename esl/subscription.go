package esl

import (
	"context"
	"errors"
	"fmt"
)

// The custom events.
const (
	KeyEvent        = "pbxmate::key" // a bound key fires it
	ConferenceEvent = "conference::maintenance"
)

// subscription asks for JSON, because plain events do not escape a % that was already there.
// The filters, of which one must match, leave out the applications, media bugs and conference events that no feature follows.
// The subscription comes last, so that no event is taken for a reply.
var subscription = []string{
	"filter Event-Name /^(?!CHANNEL_EXECUTE|MEDIA_BUG|CUSTOM)/",
	"filter Event-Subclass /^(?!conference::)/",
	"filter Action /^((add|del)-member|(start|resume)-recording)$/",
	"filter Media-Bug-Function eavesdrop",
	"filter Application /^(park|endless_playback|eavesdrop|three_way)$/",
	"event json CHANNEL_CREATE CHANNEL_UUID CHANNEL_ANSWER CHANNEL_BRIDGE CHANNEL_UNBRIDGE " +
		"CHANNEL_HOLD CHANNEL_UNHOLD CHANNEL_HANGUP CHANNEL_EXECUTE CHANNEL_EXECUTE_COMPLETE " +
		"RECORD_START RECORD_STOP MEDIA_BUG_START MEDIA_BUG_STOP PRESENCE_PROBE CUSTOM " + KeyEvent + " " + ConferenceEvent,
}

// listen passes on events until the connection ends.
func (c *Conn) listen(ctx context.Context, events chan<- Event) error {
	for {
		f, err := readFrame(c.reader)
		if err != nil {
			return fmt.Errorf("the event socket was lost: %w", err)
		}
		if f.contentType == "text/disconnect-notice" {
			return errors.New("FreeSWITCH closed the event socket")
		}
		if f.contentType != "text/event-json" {
			continue
		}

		event, err := ParseEvent(f.body)
		if err != nil {
			return err
		}
		select {
		case events <- event:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
