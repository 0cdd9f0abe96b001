package catalog

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"

	"pbxmate/internal/conf"
)

const switchesVersion = 1

// switches are the trunks that an operator has disabled (true) or enabled (false) against what their source says.
type switches struct {
	Version   int             `json:"version"`
	Lasting   map[string]bool `json:"disabled"`
	temporary map[string]bool // as Kamailio's, which end with the process or a reload by RPC; they win over Lasting
}

// loadSwitches refuses a damaged file, which may hide a trunk that was disabled for fraud.
func loadSwitches(path string) (switches, error) {
	s := switches{Version: switchesVersion, Lasting: map[string]bool{}, temporary: map[string]bool{}}

	data, err := conf.ReadFile(path, maxStateSize)
	if errors.Is(err, fs.ErrNotExist) {
		return s, nil
	}
	if err != nil {
		return s, err
	}

	err = json.Unmarshal(data, &s)
	if err != nil || s.Version != switchesVersion {
		return s, fmt.Errorf("%s is damaged, or of another version; "+
			"delete it, and enable or disable those trunks again", path)
	}
	if s.Lasting == nil { // the file said null
		s.Lasting = map[string]bool{}
	}
	return s, nil
}

func (s *switches) store(path string) error {
	data, err := json.Marshal(s)
	if err != nil {
		return err
	}
	return conf.WriteState(path, data)
}

// apply changes a listing that is not yet published. A switch ends once the source agrees with it, so that the source's
// next change counts; it outlasts a trunk's absence, which may be only a mistake in its row.
func (s *switches) apply(listing *Listing) (lastingChanged bool) {
	before := len(s.Lasting)
	for name, disabled := range s.Lasting {
		if e := listing.Find(name); e != nil && e.base.Disabled == disabled {
			delete(s.Lasting, name)
			delete(s.temporary, name)
		}
	}
	maps.DeleteFunc(s.temporary, func(name string, disabled bool) bool {
		e := listing.Find(name)
		_, overrides := s.Lasting[name]
		return e != nil && e.base.Disabled == disabled && !overrides
	})

	for _, each := range []map[string]bool{s.Lasting, s.temporary} {
		for name, disabled := range each {
			if e := listing.Find(name); e != nil {
				t := *e.Trunk
				t.Disabled = disabled
				e.Trunk = &t
			}
		}
	}
	return len(s.Lasting) != before
}
