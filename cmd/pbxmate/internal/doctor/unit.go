package doctor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"pbxmate/cmd/pbxmate/internal/setup"
)

func (d *doctor) checkUnit(ctx context.Context) {
	if readableByAll(d.ConfigPath) {
		d.on("permissions", "").warn("every user can read "+d.ConfigPath+", and the passwords in it",
			"run `chmod o-r "+d.ConfigPath+"`")
	}
	name := setup.Unit(d.ConfigPath)
	if name == "" {
		return
	}
	unit, err := showUnit(ctx, name)
	if err != nil {
		return // something else starts it
	}
	if err := checkAs(ctx, unit, d.ConfigPath); err != nil {
		d.on("permissions", "").fault(err.Error(), "give that file the group pbxmate, and run `chmod g+r` on it")
	}
	if t := d.on("unit", name); unit["UnitFileState"] != "enabled" {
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
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()

	const wanted = "--property=LoadState,ActiveState,UnitFileState,Restart,KillSignal,MainPID,User,Group,SupplementaryGroups"
	output, err := exec.CommandContext(ctx, "systemctl", "show", wanted, "--", name+".service").Output()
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

// CheckAsService validates the configuration as the user of its unit, who may be unable to read a file that root can.
// It passes when there is no such unit, or only root could ask.
func CheckAsService(ctx context.Context, configPath string) error {
	name := setup.Unit(configPath)
	if name == "" || os.Geteuid() != 0 {
		return nil
	}
	unit, _ := showUnit(ctx, name)
	return checkAs(ctx, unit, configPath)
}

func checkAs(ctx context.Context, unit map[string]string, configPath string) error {
	account := serviceAccount(unit)
	if os.Geteuid() != 0 || account == nil || account.Uid == 0 {
		return nil
	}
	check := exec.CommandContext(ctx, "/proc/self/exe", "check", "--config", configPath)
	check.SysProcAttr = &syscall.SysProcAttr{Credential: account}
	output, err := check.CombinedOutput()
	if _, refused := errors.AsType[*exec.ExitError](err); refused {
		return fmt.Errorf("the service runs as %s, who gets: %s", unit["User"], strings.TrimSpace(string(output)))
	}
	return nil
}

// serviceAccount is nil when the unit names no known user.
func serviceAccount(unit map[string]string) *syscall.Credential {
	service, err := user.Lookup(unit["User"])
	if err != nil {
		return nil
	}
	number := func(id string) uint32 {
		parsed, _ := strconv.ParseUint(id, 10, 32)
		return uint32(parsed)
	}
	groups, _ := service.GroupIds()
	for name := range strings.FieldsSeq(unit["Group"] + " " + unit["SupplementaryGroups"]) {
		if group, err := user.LookupGroup(name); err == nil {
			groups = append(groups, group.Gid)
		}
	}
	account := &syscall.Credential{Uid: number(service.Uid), Gid: number(service.Gid)}
	for _, id := range groups {
		account.Groups = append(account.Groups, number(id))
	}
	return account
}
