package esl

import "context"

// SendEvent fires an event without headers inside FreeSWITCH.
func (c *Conn) SendEvent(ctx context.Context, name string) error {
	return c.command(ctx, "sendevent "+name)
}
