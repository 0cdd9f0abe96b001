// Package command runs the operator's programs.
package command

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"syscall"
	"time"
)

const maxOutputBytes = 200

// Line is a program and its arguments. No shell reads it.
type Line []string

// Run waits for the program. When ctx ends, it is killed with all that it started.
func (l Line) Run(ctx context.Context, moreArgs ...string) error {
	cmd := exec.CommandContext(ctx, l[0], l[1:]...)
	cmd.Args = append(cmd.Args, moreArgs...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	cmd.WaitDelay = 100 * time.Millisecond // a daemon that it started may keep the output open

	var output head
	cmd.Stdout, cmd.Stderr = &output, &output
	err := cmd.Run()
	if err == nil || errors.Is(err, exec.ErrWaitDelay) {
		return nil
	}

	if text := strings.TrimSpace(string(output)); text != "" {
		return fmt.Errorf("%s: %w: %q", l[0], err, text)
	}
	return fmt.Errorf("%s: %w", l[0], err)
}

// head keeps the start of what is written to it.
type head []byte

func (h *head) Write(text []byte) (int, error) {
	*h = append(*h, text[:min(len(text), maxOutputBytes-len(*h))]...)
	return len(text), nil
}
