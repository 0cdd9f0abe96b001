package pbx

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"
)

// askTimeout is short, for the address cannot be removed until this is known.
const askTimeout = 150 * time.Millisecond

// HoldsCalls reports whether FreeSWITCH has legs that move with the address. For one
// that does not answer, it goes by the last answer, and is sure only if that had legs.
func (f *FreeSWITCH) HoldsCalls(ctx context.Context) (holds, sure bool) {
	// One that is stopping no longer answers, and each moment lets it hang up more calls.
	if f.stopping.Load() && f.legs.Load() > 0 {
		return true, true
	}

	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()

	session, err := f.dial(ctx)
	if err == nil {
		defer session.Close()
		_, err = f.runningProfiles(ctx, session)
		if err == nil && f.process.Load() == nil {
			_ = f.findProcess(ctx, session) // Kill has another way
		}
	}

	process := f.process.Load()
	ended := err != nil && hasEnded(process)
	absent := process == nil && errors.Is(err, syscall.ECONNREFUSED)
	if ended || absent {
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
		failure = process.Kill()
		if failure == nil {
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
