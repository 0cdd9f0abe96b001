package ha

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"pbxmate/internal/conf"
)

const storedStateVersion = 1

// storedState is what outlives the daemon, in state_dir/ha.json.
type storedState struct {
	Version     int    `json:"version"`
	Term        uint64 `json:"term"`
	HoldsCalls  bool   `json:"holds_calls"`
	Maintenance bool   `json:"maintenance"`
}

// stateFile is written apart from the election, which must never wait for a disk.
type stateFile struct {
	path  string
	mutex sync.Mutex
	saved storedState
}

func (f *stateFile) load() (storedState, error) {
	raw, err := conf.ReadFile(f.path, conf.MiB)
	if errors.Is(err, fs.ErrNotExist) {
		return storedState{}, nil
	}

	if err == nil {
		err = json.Unmarshal(raw, &f.saved)
	}
	if err == nil && f.saved.Version != storedStateVersion {
		err = fmt.Errorf("it has version %d, and this pbxmate reads %d", f.saved.Version, storedStateVersion)
	}
	if err != nil {
		return storedState{}, fmt.Errorf("read %s: %w; on a standby it is safe to delete", f.path, err)
	}
	return f.saved, nil
}

// save calls current under its lock, so that an older value never replaces a newer.
func (f *stateFile) save(current func() storedState) error {
	f.mutex.Lock()
	defer f.mutex.Unlock()

	next := current()
	next.Version = storedStateVersion
	if next == f.saved {
		return nil
	}

	raw, err := json.Marshal(next)
	if err == nil {
		err = conf.WriteState(f.path, append(raw, '\n'))
	}
	if err == nil {
		f.saved = next
	}
	return err
}

func (n *Node) storedState() storedState {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	return storedState{Term: n.term, HoldsCalls: n.desired.calls != callsNone, Maintenance: n.maintenance}
}

func (n *Node) runSaver(ctx context.Context) {
	var saveProblem problem
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.wakeSaver:
			n.logProblem(&saveProblem, "cannot save the failover state", n.file.save(n.storedState))
		}
	}
}
