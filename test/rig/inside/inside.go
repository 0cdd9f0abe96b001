// Package inside opens sockets inside a network namespace.
package inside

import (
	"runtime"

	"github.com/vishvananda/netns"
)

// Namespace calls open in the namespace that `ip netns` knows by name, or in
// the current one when name is empty. A socket stays where it was opened.
func Namespace[S any](name string, open func() (S, error)) (socket S, err error) {
	if name == "" {
		return open()
	}

	done := make(chan struct{})
	go func() {
		defer close(done)
		socket, err = onOwnThread(name, open)
	}()
	<-done
	return socket, err
}

// onOwnThread moves the goroutine's thread into the namespace for as long as open runs.
func onOwnThread[S any](name string, open func() (S, error)) (S, error) {
	var none S
	runtime.LockOSThread()

	home, err := netns.Get()
	if err != nil {
		return none, err
	}
	defer func() { _ = home.Close() }()

	target, err := netns.GetFromName(name)
	if err != nil {
		return none, err
	}
	defer func() { _ = target.Close() }()

	if err := netns.Set(target); err != nil {
		return none, err
	}
	socket, openErr := open()

	// The thread must live on: its end would kill the children it started with Pdeathsig.
	if err := netns.Set(home); err == nil {
		runtime.UnlockOSThread()
	}
	return socket, openErr
}
