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
		runtime.LockOSThread()
		var home, there netns.NsHandle
		if home, err = netns.Get(); err != nil {
			return
		}
		defer func() { _ = home.Close() }()
		if there, err = netns.GetFromName(name); err != nil {
			return
		}
		defer func() { _ = there.Close() }()
		if err = netns.Set(there); err != nil {
			return
		}
		socket, err = open()
		// The thread must live on: its end would kill the children it started with Pdeathsig.
		if netns.Set(home) == nil {
			runtime.UnlockOSThread()
		}
	}()
	<-done
	return socket, err
}
