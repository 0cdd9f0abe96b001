package agent

import (
	"context"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"sync"
	"syscall"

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

	config, err := LoadConfig(path)
	if err != nil {
		return err
	}
	a, err := New(config, logOutput)
	if err != nil {
		return err
	}
	var reloader sync.WaitGroup
	defer reloader.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	return a.Run(ctx, func() {
		_, _ = daemon.SdNotify(false, daemon.SdNotifyReady) // not under systemd, there is nobody to tell
		reloader.Go(func() {
			for {
				select {
				case <-hangups:
					a.Reload(path)
				case <-ctx.Done():
					return
				}
			}
		})
	})
}
