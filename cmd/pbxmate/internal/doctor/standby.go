package doctor

import (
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

func (d *doctor) checkCallCenter(fs *freeswitch) {
	const module = "mod_callcenter"
	settings := locate[struct {
		Settings params `xml:"settings>param"`
	}](fs, "configuration configuration name callcenter.conf").Settings
	if !isServerDSN(settings.get("odbc-dsn")) && !isServerDSN(settings.get("dbname")) {
		return
	}

	type load struct {
		Module string `xml:"module,attr"`
	}
	autoloaded := slices.Contains(locate[struct {
		Loads []load `xml:"modules>load"`
	}](fs, "configuration configuration name modules.conf").Loads, load{module})

	t := d.on("quiet_standby", module)
	switch {
	case autoloaded:
		t.warn("when a standby's FreeSWITCH starts, it marks the master's waiting callers abandoned, and its busy agents free",
			`on both nodes, remove mod_callcenter from modules.conf.xml, and set master_modules = ["mod_callcenter"] in [ha]`)
	case slices.Contains(d.config.HA.MasterModules, module):
		t.ok("only the master loads it")
	default:
		return
	}

	for _, name := range []string{"truncate-agents-on-load", "truncate-tiers-on-load"} {
		if esl.IsTrue(settings.get(name)) {
			d.on("quiet_standby", name).warn("each failover loads mod_callcenter, which then empties that table",
				"remove "+name+" from callcenter.conf.xml")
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
