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
	"time"
)

// askTimeout is short, for the address cannot be removed until this is known.
const askTimeout = 150 * time.Millisecond

// HoldsCalls reports whether FreeSWITCH has legs that move with the address. For one
// that does not answer, it goes by the last answer, and is sure only if that had legs.
func (f *FreeSWITCH) HoldsCalls(ctx context.Context) (holds, sure bool) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	session, err := f.dial(ctx)
	if err == nil {
		defer session.Close()
		if _, err = f.runningProfiles(ctx, session); err == nil && f.process.Load() == nil {
			_ = f.findProcess(ctx, session) // Kill has another way
		}
	}
	if process := f.process.Load(); err != nil && hasEnded(process) || process == nil && errors.Is(err, syscall.ECONNREFUSED) {
		f.legs.Store(0)
		f.recovering.Store(false)
		return false, true
	}
	holds = f.legs.Load() > 0 || f.recovering.Load()
	return holds, holds || err == nil
}

// Kill ends FreeSWITCH so that it sends no BYE and deletes no row.
func (f *FreeSWITCH) Kill(ctx context.Context) error {
	failure := errors.New("its process was not found on this host")
	if process := f.process.Load(); process != nil {
		if failure = process.Kill(); failure == nil {
			f.legs.Store(0)
			f.recovering.Store(false)
			f.raiseAlarm() // its sockets close only at the end of its exit
			return nil
		}
	}
	ctx, cancel := context.WithTimeout(ctx, 2*askTimeout)
	defer cancel()
	session, err := f.dial(ctx)
	if err != nil {
		return fmt.Errorf("by signal (it needs CAP_KILL): %w; by event socket: %w", failure, err)
	}
	defer session.Close()
	_, _ = session.API(ctx, "fsctl shutdown now") // it exits without an answer
	f.recovering.Store(false)
	return nil
}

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
		if _ = process.Release(); err != nil {
			return err
		}
	}
	f.process.Store(nil)
	return nil
}
