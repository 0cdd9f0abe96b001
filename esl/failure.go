package esl

import (
	"fmt"

	"pbxmate/internal/fault"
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

// Restarting is the error of a request that a panic in the part so named has cut short. It counts as Unavailable.
type Restarting string

func (r Restarting) Error() string {
	return string(r) + " is starting again after an " + fault.ErrPanic.Error()
}

func (r Restarting) Unwrap() []error { return []error{Unavailable, fault.ErrPanic} }
