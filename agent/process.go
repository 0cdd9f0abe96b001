package agent

import (
	"context"
	"io"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"github.com/coreos/go-systemd/v22/daemon"

	"pbxmate/internal/fault"
)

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

	var loops sync.WaitGroup
	defer loops.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()

	reloadOnHangup := func(ctx context.Context) error { return a.reloadOn(ctx, hangups, path) }
	return a.Run(ctx, func() {
		tellSystemd(daemon.SdNotifyReady)
		loops.Go(func() { _ = fault.Daemon.Restart(ctx, a.log, a.feedWatchdog) })
		loops.Go(func() { _ = fault.Daemon.Restart(ctx, a.log, reloadOnHangup) })
	})
}

// reloadOn reloads at each signal until ctx ends, and keeps systemd informed of both.
func (a *Daemon) reloadOn(ctx context.Context, signals <-chan os.Signal, path string) error {
	for {
		select {
		case <-signals:
			tellSystemd(daemon.SdNotifyReloading + "\n" + daemon.SdNotifyMonotonicUsec())
			_, _ = a.Reload(path) // it logs
			tellSystemd(daemon.SdNotifyReady)
		case <-ctx.Done():
			tellSystemd(daemon.SdNotifyStopping)
			return nil
		}
	}
}
