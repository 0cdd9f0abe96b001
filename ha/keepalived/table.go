package keepalived

import (
	"fmt"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"pbxmate/ha"
	"pbxmate/internal/conf"
	"pbxmate/internal/terminal"
)

// table is [ha], with only the keys that an import can set.
type table struct {
	Name             string   `toml:"name"`
	Interface        string   `toml:"interface"`
	Addresses        []string `toml:"addresses"`
	ExtraAddresses   []string `toml:"extra_addresses,omitempty"`
	AddressInterface string   `toml:"address_interface,omitempty"`
	Announce         bool     `toml:"announce,omitempty"`
	RouterID         int      `toml:"router_id"`
	Priority         int      `toml:"priority"`
	Version          int      `toml:"version"`
	Interval         string   `toml:"interval"`
	Password         string   `toml:"password,omitempty"`
	Preempt          bool     `toml:"preempt" comment:"Preemption moves every call a second time when this node returns."`
	PreemptDelay     string   `toml:"preempt_delay,omitempty"`
	Peers            []string `toml:"peers,omitempty"`
	Source           string   `toml:"source,omitempty"`
	Notify           []string `toml:"notify,omitempty"`
	NotifyMaster     []string `toml:"notify_master,omitempty"`
	NotifyBackup     []string `toml:"notify_backup,omitempty"`
	NotifyFault      []string `toml:"notify_fault,omitempty"`
	NotifyStop       []string `toml:"notify_stop,omitempty"`
	Checks           []check  `toml:"check,omitempty"`
}

type check struct {
	Name     string   `toml:"name,omitempty"`
	Command  []string `toml:"command,omitempty"`
	Link     string   `toml:"link,omitempty"`
	Interval string   `toml:"interval,omitempty"`
	Timeout  string   `toml:"timeout,omitempty"`
	Rise     int      `toml:"rise,omitempty"`
	Fall     int      `toml:"fall,omitempty"`
}

func (c *converter) print(instance *statement) (string, error) {
	body, err := toml.Marshal(struct {
		HA table `toml:"ha"`
	}{c.table})
	if err == nil {
		err = conf.Decode("[ha]", body, new(imported))
	}
	if err != nil {
		return "", instance.errorf("this instance does not make a valid table:\n%v", err)
	}

	var text strings.Builder
	if c.file.usesConfigID {
		fmt.Fprintf(&text, "# The file was read as for the host %q. --config-id names another.\n", c.file.configID)
	}
	if len(c.leftOut) > 0 {
		text.WriteString("# Not carried over:\n")
	}
	for _, note := range c.leftOut {
		fmt.Fprintf(&text, "#   %s\n", terminal.Printable(note))
	}
	if len(c.table.Checks)+len(c.table.Notify)+len(c.table.NotifyMaster) > 0 {
		text.WriteString("# With a [freeswitch] table, pbxmate checks FreeSWITCH and runs `sofia recover` itself: " +
			"remove the scripts that do.\n")
	}
	return text.String() + string(body), nil
}

type imported struct {
	HA ha.Settings `toml:"ha"`
}

func (i *imported) Validate(c conf.Checker) { i.HA.Validate(c.Key("ha"), false) }
