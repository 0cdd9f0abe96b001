package agent

import (
	"context"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"sync"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// version is set by the linker in a packaged build.
var version string

// Version names this build.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok && version == "" {
		return info.Main.Version
	}
	return version
}

// RunDaemon runs the configuration at path until ctx ends, and reloads it on SIGHUP.
func RunDaemon(ctx context.Context, path string, logOutput io.Writer) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	// Unless it is caught, a log reader that exits would end the daemon.
	brokenPipes := make(chan os.Signal, 1)
	signal.Notify(brokenPipes, syscall.SIGPIPE)
	defer signal.Stop(brokenPipes)

	config, err := LoadConfig(path)
	if err != nil {
		return err
	}
	a, err := New(config, logOutput)
	if err != nil {
		return err
	}
	var helpers sync.WaitGroup
	defer helpers.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	return a.Run(ctx, func() {
		tellSystemd(daemon.SdNotifyReady)
		helpers.Go(func() { a.feedWatchdog(ctx) })
		helpers.Go(func() {
			for {
				select {
				case <-hangups:
					tellSystemd(daemon.SdNotifyReloading + "\n" + daemon.SdNotifyMonotonicUsec())
					a.Reload(path)
					tellSystemd(daemon.SdNotifyReady)
				case <-ctx.Done():
					tellSystemd(daemon.SdNotifyStopping)
					return
				}
			}
		})
	})
}

// feedWatchdog vouches for the daemon only while its parts answer, so that systemd restarts one that is stuck.
func (a *Agent) feedWatchdog(ctx context.Context) {
	limit, _ := daemon.SdWatchdogEnabled(false)
	if limit == 0 {
		return
	}
	for ticks := time.Tick(limit / 4); ; {
		select {
		case <-ticks:
		case <-ctx.Done():
			return
		}
		answered := make(chan struct{})
		go func() {
			a.awaitParts()
			close(answered)
		}()
		select {
		case <-answered:
			tellSystemd(daemon.SdNotifyWatchdog)
		case <-ctx.Done():
			return
		}
	}
}

// awaitParts returns once each part has shown that it is not deadlocked. It waits for nothing outside the process.
func (a *Agent) awaitParts() {
	if a.edge != nil {
		a.edge.AwaitLoops()
	}
	a.statusWithoutEdge()
}

func tellSystemd(state string) {
	_, _ = daemon.SdNotify(false, state) // not under systemd, there is nobody to tell
}
