package agent

import (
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
)

// guardInput is all that the guard process is told, on its standard input. It reads no file, which may have changed.
type guardInput struct {
	Guard            *ha.Guard
	Socket, Password string
	Log              LogSettings
}

// superviseGuard keeps a guard running. The last one ends by itself, once the address is safe.
func (a *Agent) superviseGuard(ctx context.Context) error {
	brief := guardInput{a.config.HA.Guard(), a.config.FreeSWITCH.Address, a.config.FreeSWITCH.Password.Reveal(), a.config.Log}
	for {
		err := runGuardProcess(ctx, brief)
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(5 * time.Second):
			a.log.Warn("the failover guard ended; starting another", "error", err)
		}
	}
}

func runGuardProcess(ctx context.Context, brief guardInput) error {
	cmd := exec.Command("/proc/self/exe", "ha", "guard")
	cmd.Args[0], cmd.Stderr, cmd.SysProcAttr = os.Args[0], os.Stderr, &syscall.SysProcAttr{Setpgid: true}
	input, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	defer func() { _ = input.Close() }()
	if err := cmd.Start(); err != nil {
		return err
	}
	ended := make(chan error, 1)
	go func() { ended <- cmd.Wait() }()
	if err := json.NewEncoder(input).Encode(brief); err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		return nil
	case err := <-ended:
		return err
	}
}

// RunGuard is the guard process. The end of its input tells it that the daemon has ended.
func RunGuard(ctx context.Context, input io.Reader, logOutput io.Writer) error {
	var brief guardInput
	if err := json.NewDecoder(input).Decode(&brief); err != nil || brief.Guard == nil {
		return errors.New("only the daemon runs this command")
	}
	daemonEnded := make(chan struct{})
	go func() {
		_, _ = io.Copy(io.Discard, input)
		close(daemonEnded)
	}()
	log := brief.Log.logger(logOutput, new(slog.LevelVar)).With("part", "ha")
	brief.Guard.Run(ctx, daemonEnded, haDialer(brief.Socket, conf.Secret(brief.Password)), log)
	return nil
}
