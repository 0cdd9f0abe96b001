// Package wake tells a goroutine that it has work, without ever waiting for it.
package wake

// Signal is received from like any channel. Those sent while its reader is busy count as one.
type Signal chan struct{}

// New makes a signal that has not been sent.
func New() Signal { return make(Signal, 1) }

// Send wakes the reader now, or when it next waits.
func (s Signal) Send() {
	select {
	case s <- struct{}{}:
	default:
	}
}
