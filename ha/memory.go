package ha

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"

	"pbxmate/internal/conf"
)

const memoryVersion = 1

// memory is what outlives the agent, in state_dir/ha.json.
type memory struct {
	Version     int    `json:"version"`
	Term        uint64 `json:"term"`
	HoldsCalls  bool   `json:"holds_calls"`
	Maintenance bool   `json:"maintenance"`
}

// memoryFile is written apart from the election, which must never wait for a disk.
type memoryFile struct {
	path  string
	mutex sync.Mutex
	saved memory
}

func (f *memoryFile) load() (memory, error) {
	raw, err := os.ReadFile(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return memory{}, nil
	}
	if err == nil {
		err = json.Unmarshal(raw, &f.saved)
	}
	if err == nil && f.saved.Version != memoryVersion {
		err = fmt.Errorf("it has version %d, and this pbxmate reads %d", f.saved.Version, memoryVersion)
	}
	if err != nil {
		return memory{}, fmt.Errorf("read %s: %w; on a standby it is safe to delete", f.path, err)
	}
	return f.saved, nil
}

// save calls current under its lock, so that an older value never replaces a newer.
func (f *memoryFile) save(current func() memory) error {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	next := current()
	if next.Version = memoryVersion; next == f.saved {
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

func (n *Node) memory() (m memory) {
	n.locked(func() { m = memory{Term: n.machine.Term(), HoldsCalls: n.duty.holdsCalls, Maintenance: n.maintenance} })
	return m
}

func (n *Node) save(ctx context.Context) {
	var saveProblem problem
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.wakeSaver:
			n.note(&saveProblem, "cannot save the failover state", n.file.save(n.memory))
		}
	}
}
