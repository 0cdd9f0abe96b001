package doctor

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"pbxmate/esl"
)

// These checks are for what a FreeSWITCH does as it starts or stops, when the daemon cannot reach it.

func (d *doctor) checkQuietStart(p profile) {
	isOn := func(name string) bool { return esl.IsTrue(p.Settings.get(name)) }
	pings := isOn("all-reg-options-ping") || isOn("nat-options-ping") || strings.EqualFold(p.Settings.get("nat-options-ping"), "udp-only")
	if !pings || !isServerDSN(p.Settings.get("odbc-dsn")) {
		return
	}

	if t := d.on("quiet_standby", p.Name); isOn("profile-standby") {
		t.ok("it sends no ping until this node is master")
	} else {
		t.warn("while a standby's FreeSWITCH starts, its pings fail, and mark the master's phones unreachable",
			`set <param name="profile-standby" value="true"/> on the profile; pbxmate lifts that on the master`)
	}
}

// sharingModule clears its tables as it loads, and so harms the master when both nodes give it one database.
type sharingModule struct{ name, configuration, harm string }

var sharingModules = []sharingModule{
	{"mod_callcenter", "callcenter.conf", "marks the master's waiting callers abandoned, and its busy agents free"},
	{"mod_fifo", "fifo.conf", "marks the master's busy outbound members free"},
	{"mod_db", "db.conf", "forgets the calls that the master has counted with `limit db`"},
}

func (d *doctor) checkSharingModules(fs *freeswitch) {
	type load struct {
		Module string `xml:"module,attr"`
	}
	loads := locate[struct {
		Loads []load `xml:"modules>load"`
	}](fs, "configuration configuration name modules.conf").Loads

	for _, module := range sharingModules {
		d.checkSharingModule(fs, module, slices.Contains(loads, load{module.name}))
	}
}

func (d *doctor) checkSharingModule(fs *freeswitch, module sharingModule, autoloaded bool) {
	settings := locate[struct {
		Settings params `xml:"settings>param"`
	}](fs, "configuration configuration name "+module.configuration).Settings
	if !isServerDSN(settings.get("odbc-dsn")) && !isServerDSN(settings.get("dbname")) {
		return
	}

	t := d.on("quiet_standby", module.name)
	switch {
	case autoloaded:
		t.warn("when a standby's FreeSWITCH starts, it "+module.harm,
			fmt.Sprintf("on both nodes, remove %s from modules.conf.xml, and add %[1]q to master_modules in [ha]", module.name))
	case slices.Contains(d.config.HA.MasterModules, module.name):
		t.ok("only the master loads it")
	default:
		return
	}

	for _, name := range []string{"truncate-agents-on-load", "truncate-tiers-on-load", "delete-all-outbound-member-on-startup"} {
		if esl.IsTrue(settings.get(name)) {
			d.on("quiet_standby", name).warn("each failover loads "+module.name+", which then empties that table",
				"remove "+name+" from "+module.configuration+".xml")
		}
	}
}

func (d *doctor) checkStopSignal(unit map[string]string) {
	const sigkill = "9"
	options, err := os.ReadFile("/proc/" + unit["MainPID"] + "/cmdline")
	if err == nil && unit["KillSignal"] != sigkill && !strings.Contains(string(options), "-elegant-term") {
		d.on("stop_signal", "").warn("`systemctl stop freeswitch` on the master hangs up its calls before they can move",
			"add -elegant-term to FreeSWITCH's options, or set KillSignal=SIGKILL (`systemctl edit freeswitch`)")
	}
}
