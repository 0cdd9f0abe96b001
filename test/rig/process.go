// Package rig starts real programs for tests and benchmarks, and stops them afterwards.
package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// Process is a program that a test started. It and its children end with the test.
type Process struct {
	cmd     *exec.Cmd
	logPath string
	done    chan struct{}
	err     error
}

// Start runs cmd in its own process group, and shows the end of its output if the test fails.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{cmd: cmd, logPath: filepath.Join(t.TempDir(), "output"), done: make(chan struct{})}
	output, err := os.Create(p.logPath)
	Must(t, err)
	defer func() { _ = output.Close() }()

	cmd.Stdout, cmd.Stderr = output, output
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	cmd.SysProcAttr.Setpgid = true
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
	Must(t, cmd.Start())

	go func() {
		p.err = cmd.Wait()
		close(p.done)
	}()
	t.Cleanup(func() {
		p.Kill()
		if t.Failed() {
			text := p.Output()
			t.Logf("output of %s:\n%s", strings.Join(cmd.Args, " "), text[max(0, len(text)-5000):])
		}
	})
	return p
}

// Pid is the id of the process and of its group.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Signal signals the process alone.
func (p *Process) Signal(signal syscall.Signal) { _ = p.cmd.Process.Signal(signal) }

// Kill ends the process and its group with SIGKILL, and waits.
func (p *Process) Kill() {
	_ = syscall.Kill(-p.Pid(), syscall.SIGKILL)
	<-p.done
}

// Stop asks the process to end with SIGTERM, and returns how it exited.
func (p *Process) Stop() error {
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Wait returns how the process exited.
func (p *Process) Wait() error {
	<-p.done
	return p.err
}

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Output is all that the process has printed.
func (p *Process) Output() string {
	text, _ := os.ReadFile(p.logPath)
	return string(text)
}

// WaitFor waits until the process has printed text.
func (p *Process) WaitFor(t testing.TB, text string) {
	t.Helper()
	Eventually(t, p.cmd.Args[0]+" prints "+text, func() bool {
		exited := p.Exited() // asked first, so that the output of a process that has exited is whole
		printed := strings.Contains(p.Output(), text)
		if exited && !printed {
			t.Fatalf("%s exited before it printed %q: %v", p.cmd.Args[0], text, p.err)
		}
		return printed
	})
}
