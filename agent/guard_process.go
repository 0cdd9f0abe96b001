package agent

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"syscall"
	"time"

	"pbxmate/ha"
	"pbxmate/internal/conf"
	"pbxmate/internal/fault"
)

const guardRestartPause = 5 * time.Second

// guardInput is all that the guard process is told, on its standard input. It reads no file, which may have changed.
type guardInput struct {
	Guard    *ha.Guard
	Socket   string
	Password string
	Log      LogSettings
}

// superviseGuard keeps a guard running. The last one ends by itself, once the address is safe.
func (a *Daemon) superviseGuard(ctx context.Context) error {
	input := guardInput{
		Guard:    a.config.HA.Guard(),
		Socket:   a.config.FreeSWITCH.Address,
		Password: a.config.FreeSWITCH.Password.Reveal(),
		Log:      a.config.Log,
	}

	for {
		err := a.runGuardProcess(ctx, input)

		select {
		case <-ctx.Done():
			return nil
		case <-time.After(guardRestartPause):
			a.log.Warn("the failover guard ended; starting another", "error", err)
		}
	}
}

func (a *Daemon) runGuardProcess(ctx context.Context, input guardInput) error {
	cmd := exec.Command("/proc/self/exe", "ha", "guard")
	cmd.Args[0] = os.Args[0]
	cmd.Stderr = os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}

	stdin, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	defer func() { _ = stdin.Close() }()

	if err := cmd.Start(); err != nil {
		return err
	}
	ended := make(chan error, 1)
	go func() {
		var exit error
		panicked := fault.HA.Contain(a.log, func() { exit = cmd.Wait() })
		ended <- cmp.Or(panicked, exit)
	}()

	if err := json.NewEncoder(stdin).Encode(input); err != nil {
		return err
	}

	select {
	case <-ctx.Done():
		return nil
	case err := <-ended:
		return err
	}
}

// RunGuard is the guard process. The end of stdin tells it that the daemon has ended.
func RunGuard(ctx context.Context, stdin io.Reader, logOutput io.Writer) error {
	var input guardInput
	err := json.NewDecoder(stdin).Decode(&input)
	if err != nil || input.Guard == nil {
		return errors.New("only the daemon runs this command")
	}

	daemonEnded := make(chan struct{})
	go func() {
		_, _ = io.Copy(io.Discard, stdin)
		close(daemonEnded)
	}()

	log := input.Log.logger(logOutput, new(slog.LevelVar)).With("part", "ha")
	input.Guard.Run(ctx, daemonEnded, haDialer(input.Socket, conf.Secret(input.Password)), log)
	return nil
}
