package esl

import "context"

// Events sends the commands of a subscription, calls ready, and then passes on each event until the connection or ctx ends.
// The command that subscribes must come last, so that no event is taken for a reply.
func (c *Conn) Events(ctx context.Context, commands []string, ready func(), take func(Event)) error {
	for _, command := range commands {
		if err := c.command(ctx, command); err != nil {
			return err
		}
	}
	ready()

	for {
		f, err := c.exchange(ctx, "")
		if err != nil {
			return err
		}
		if f.contentType != "text/event-json" {
			continue
		}

		event, err := ParseEvent(f.body)
		if err != nil {
			return err
		}
		take(event)
	}
}
