package pbx

import (
	"context"
	"errors"
	"fmt"
)

// ErrNotMaster ends a recovery that may no longer go on.
var ErrNotMaster = errors.New("this node is not sure to be the master")

// Recover runs `sofia recover` once, if allowed still holds at that moment. After
// an error it should be run again: legs may have come back, and more may be waiting.
func (f *FreeSWITCH) Recover(ctx context.Context, allowed func() bool) (legs int, err error) {
	session, err := f.dial(ctx)
	if err != nil {
		return 0, err
	}
	defer session.Close()

	// Without its database FreeSWITCH says that there are no calls, and if the database
	// returns in the middle it deletes their rows unread. So ask before, and after.
	if err := checkDatabase(ctx, session); err != nil {
		return 0, err
	}

	f.recovering.Store(true)
	if !allowed() {
		f.recovering.Store(false)
		return 0, ErrNotMaster
	}
	answer, err := session.API(ctx, "sofia recover")
	if err != nil {
		return 0, err
	}

	_, _ = fmt.Sscanf(answer, "Recovered %d", &legs) // or "No calls to recover."
	f.legs.Add(int64(legs))
	f.recovering.Store(false)
	return legs, checkDatabase(ctx, session)
}

func checkDatabase(ctx context.Context, session Session) error {
	if _, err := session.API(ctx, "show registrations count"); err != nil {
		return fmt.Errorf("FreeSWITCH cannot read its database: %w", err)
	}
	return nil
}
