package esl

import (
	"fmt"
)

// Failure is why a request from outside was not carried out.
type Failure string

// The kinds of Failure, for errors.Is.
const (
	Invalid     Failure = "bad request"
	NotFound    Failure = "not found"
	Conflict    Failure = "not possible"
	Unavailable Failure = "FreeSWITCH is not reachable"
)

func (f Failure) Error() string { return string(f) }

// Errorf adds the cause.
func (f Failure) Errorf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", f, fmt.Sprintf(format, args...))
}
