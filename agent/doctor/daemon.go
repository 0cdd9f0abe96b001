package doctor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/agent/setup"
)

func (d *doctor) checkDaemon(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	t, restart := d.on("daemon", ""), "start it again with `pbxmate run`"
	if unit := setup.Unit(d.ConfigPath); unit != "" {
		restart = fmt.Sprintf("run `systemctl restart %s`; if that fails, `journalctl -u %[1]s` says why", unit)
	}
	var status agent.Status
	client, err := d.config.Client()
	if err == nil {
		status, err = api.Get[agent.Status](ctx, client, "/v1/status")
	}
	if err != nil {
		t.fault(err.Error(), restart)
		return
	}
	d.client = client
	switch c := d.config; {
	case (status.Edge == nil) != (c.Edge == nil), (status.FreeSWITCH == nil) != (c.FreeSWITCH == nil), (status.HA == nil) != (c.HA == nil):
		t.fault("it runs other parts than the file has", restart)
	case status.Edge != nil && fmt.Sprint(status.Edge.Listen) != fmt.Sprint(c.Edge.Listen):
		t.fault(fmt.Sprintf("it listens on %v, and the file says %v", status.Edge.Listen, c.Edge.Listen), restart)
	case status.Edge != nil && status.Edge.Draining:
		t.fault("it is draining, and refuses new calls", "run `pbxmate drain --undo`")
	case status.Version != agent.Version():
		t.warn(fmt.Sprintf("it runs version %s, and %s is installed", status.Version, agent.Version()), restart)
	default:
		t.ok("it runs")
	}
}

func (d *doctor) checkUnit(ctx context.Context) {
	if readableByAll(d.ConfigPath) {
		d.on("permissions", "").warn("every user can read "+d.ConfigPath+", and the passwords in it", "run `chmod o-r "+d.ConfigPath+"`")
	}
	name := setup.Unit(d.ConfigPath)
	if name == "" {
		return
	}
	if unit, err := showUnit(ctx, name); err != nil {
		return // something else starts it
	} else if t := d.on("unit", name); unit["UnitFileState"] != "enabled" {
		t.fault("it does not start at boot", "run `systemctl enable "+name+"`")
	} else {
		t.ok("it starts at boot")
	}
}

func readableByAll(path string) bool {
	file, fileErr := os.Stat(path)
	folder, folderErr := os.Stat(filepath.Dir(path))
	return fileErr == nil && folderErr == nil && file.Mode()&0o004 != 0 && folder.Mode()&0o001 != 0
}

// showUnit returns some of a service's properties.
func showUnit(ctx context.Context, name string) (map[string]string, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	output, err := exec.CommandContext(ctx, "systemctl", "show", "--property=LoadState,ActiveState,UnitFileState,Restart", "--", name+".service").Output()
	properties := map[string]string{}
	for line := range strings.Lines(string(output)) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		properties[key] = value
	}
	if err != nil || properties["LoadState"] == "" {
		return nil, errors.New("systemd does not answer")
	} else if properties["LoadState"] != "loaded" {
		return nil, errors.New("systemd has no " + name + ".service")
	}
	return properties, nil
}
