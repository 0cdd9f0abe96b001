package esl

import (
	"cmp"
	"context"
)

// Do runs a request on the client's loop. It fails if the connection was lost
// meanwhile, since then the request may be only half done.
func Do[T any](ctx context.Context, c *Client, request func(*Switch) (T, error)) (answer T, err error) {
	c.mu.Lock()
	current, reason := c.current, c.status.Error
	c.mu.Unlock()
	if current == nil {
		return answer, Unavailable.Errorf("%s", cmp.Or(reason, "connecting"))
	}

	done := make(chan struct{})
	work := func(s *Switch) {
		defer close(done)

		err = Restarting("the event socket client") // stands if the request panics
		answer, err = request(s)
		if s.ctx.Err() != nil {
			err = Unavailable.Errorf("the connection was lost during the request")
		}
	}

	select {
	case c.requests <- work:
		<-done
		return answer, err
	case <-current.ctx.Done():
		return answer, Unavailable.Errorf("the connection was lost")
	case <-ctx.Done():
		return answer, ctx.Err()
	}
}
