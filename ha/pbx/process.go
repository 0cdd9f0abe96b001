package pbx

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
)

// hasEnded also holds for a process that is ending, or was not reaped: neither has memory any more.
func hasEnded(process *os.Process) bool {
	if process == nil {
		return false
	}
	memory, _ := os.ReadFile(fmt.Sprintf("/proc/%d/statm", process.Pid))
	return bytes.HasPrefix(memory, []byte("0 ")) || errors.Is(process.Signal(syscall.Signal(0)), os.ErrProcessDone)
}

// isStopped holds after SIGSTOP, and under a debugger.
func isStopped(process *os.Process) bool {
	if process == nil {
		return false
	}
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", process.Pid))
	return bytes.Contains(bytes.ToUpper(stat), []byte(") T "))
}

// findProcess learns the process while it answers, to kill it even when it is frozen. FreeSWITCH
// does not tell its id, and its pid file may be unreadable, but it can be asked whether an id is its own.
func (f *FreeSWITCH) findProcess(ctx context.Context, session Session) error {
	names, _ := filepath.Glob("/proc/[0-9]*/comm")
	for _, path := range names {
		if name, _ := os.ReadFile(path); string(name) != "freeswitch\n" {
			continue
		}

		pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
		process, err := os.FindProcess(pid) // a pidfd, which a later process with this id does not inherit
		if err != nil {
			continue
		}

		answer, err := session.API(ctx, fmt.Sprintf("file_exists /proc/self/task/%d", pid))
		if answer == "true" {
			f.process.Store(process)
			return nil
		}

		_ = process.Release()
		if err != nil {
			return err
		}
	}
	f.process.Store(nil)
	return nil
}
