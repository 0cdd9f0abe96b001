package pbx

import "context"

// ReadsDatabase has FreeSWITCH run a query, since its own path to the database is the one that matters.
func (f *FreeSWITCH) ReadsDatabase(ctx context.Context) error {
	session, err := f.dial(ctx)
	if err != nil {
		return err
	}
	defer session.Close()
	return checkDatabase(ctx, session)
}
