package doctor

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"

	"pbxmate/esl"
	"pbxmate/ha"
)

// checkRecovery checks what FreeSWITCH needs to take over the other node's calls.
func (d *doctor) checkRecovery(fs *freeswitch, running []profile) {
	settings := d.config.HA
	if settings == nil {
		return
	}
	for _, name := range settings.Profiles {
		if !slices.ContainsFunc(running, func(p profile) bool { return p.Name == name }) {
			d.on("profile", name).fault("it is not running, so this node cannot become master",
				"correct ha.profiles, or see FreeSWITCH's log for why `sofia profile "+name+" start` fails")
		}
	}
	if !*settings.Recover {
		return
	}

	for _, p := range d.moving(running) {
		d.Node.Profiles = append(d.Node.Profiles, p.Name)
		d.checkMovingProfile(p)
		d.checkQuietStart(p)
	}
	d.checkSharingModules(fs)
	slices.Sort(d.Node.Profiles)
	d.checkSurvival(fs, d.moving(running))

	core := locate[struct {
		Settings params `xml:"settings>param"`
	}](fs, "configuration configuration name switch.conf").Settings
	d.checkCoreDatabase(fs, core.get("core-db-dsn"))

	d.Node.Switchname = fs.api("switchname")
	const setName = `set the same <param name="switchname" value="pbx"/> in switch.conf.xml on both nodes, and restart FreeSWITCH`
	if t := d.on("switchname", ""); core.get("switchname") != d.Node.Switchname {
		t.fault("FreeSWITCH goes by "+d.Node.Switchname+
			", not by a name that switch.conf.xml gives both nodes, so lamps stop after a failover", setName)
	} else {
		t.ok(d.Node.Switchname)
	}
	if clears := core.get("auto-clear-sql"); clears == "" || esl.IsTrue(clears) {
		d.on("auto_clear_sql", "").warn("when this FreeSWITCH starts, it empties the master's `show channels` and `show calls`, and the dialogs behind its lamps",
			`once the tables exist, set <param name="auto-clear-sql" value="false"/> in switch.conf.xml`)
	}
}

// moving are the profiles whose calls a failover takes along.
func (d *doctor) moving(running []profile) []profile {
	moving := slices.DeleteFunc(slices.Clone(running), func(p profile) bool {
		return !slices.Contains(d.config.HA.Profiles, p.Name) && !d.floats(p.Settings.get("sip-ip"))
	})
	if len(moving) == 0 {
		return running
	}
	return moving
}

func (d *doctor) floats(address string) bool {
	addr, _ := netip.ParseAddr(strings.Trim(address, "[]"))
	return slices.Contains(d.config.HA.FloatingAddrs(), addr)
}

func (d *doctor) checkMovingProfile(p profile) {
	if t := d.on("track_calls", p.Name); esl.IsTrue(p.Settings.get("track-calls")) {
		t.ok("its calls are stored for recovery")
	} else {
		t.fault("its calls are not stored, and a failover drops them",
			`set <param name="track-calls" value="true"/> on the profile, and restart it`)
	}
	for _, key := range []string{"sip-ip", "rtp-ip"} {
		if address := p.Settings.get(key); !d.floats(address) {
			d.on("profile", p.Name).warn(fmt.Sprintf("%s is %q, which does not move in a failover", key, address),
				"set it to an address of ha.addresses")
		}
	}
	if esl.IsTrue(p.Settings.get("auth-calls")) && !isServerDSN(p.Settings.get("odbc-dsn")) {
		d.on("shared_database", p.Name).warn("registrations stay on this node, so after a failover a phone does not ring until it registers again",
			"set odbc-dsn on the profile to the shared database")
	}
}

var (
	// Only these parts of a DSN are ever kept, since the rest may hold a password.
	dsnPlace     = regexp.MustCompile(`(?i)(?:^|[\s;/])(host|hostaddr|server|port|dbname|database)\s*=\s*'?([\w.:/-]+)`)
	dsnQuoted    = regexp.MustCompile(`(?i)(password|pwd)\s*=\s*'(\\.|[^'])*'`)
	serverHandle = regexp.MustCompile(`Type: (ODBC|DATABASE_INTERFACE)`)
)

func isServerDSN(dsn string) bool {
	return strings.Contains(dsn, ":") && !strings.HasPrefix(dsn, "sqlite:")
}

func (d *doctor) checkCoreDatabase(fs *freeswitch, dsn string) {
	t := d.on("shared_database", "")
	if !isServerDSN(dsn) {
		t.fault("FreeSWITCH keeps its calls in a file that the other node cannot read",
			"set core-db-dsn in switch.conf.xml on both nodes to one PostgreSQL or MySQL database, and restart FreeSWITCH")
		return
	}
	handles := fs.api("db_cache status")
	if !serverHandle.MatchString(handles) {
		t.fault("FreeSWITCH does not use the core-db-dsn of switch.conf.xml",
			"restart FreeSWITCH, and load its database module in pre_load_modules.conf.xml")
		return
	}

	var place []string
	local := false
	for _, match := range dsnPlace.FindAllStringSubmatch(dsnQuoted.ReplaceAllString(dsn, ""), -1) {
		place = append(place, strings.ToLower(match[1])+"="+match[2])
		addr, _ := netip.ParseAddr(match[2])
		local = local || addr.IsLoopback() || match[2] == "localhost" || strings.HasPrefix(match[2], "/")
	}
	slices.Sort(place)
	d.Node.Database = strings.Join(place, " ")

	if local {
		t.warn("core-db-dsn names this host ("+d.Node.Database+"), which is right only for a proxy or a replica that takes writes",
			"name the database that both nodes reach")
	} else {
		t.ok(strings.TrimSpace("FreeSWITCH uses a database server " + d.Node.Database))
	}
}

// checkNonlocalBind is for the PBX, which must start on a standby. The edge needs no such setting.
func (d *doctor) checkNonlocalBind() {
	for _, family := range []string{"ipv4", "ipv6"} {
		inFamily := func(addr netip.Addr) bool { return addr.Is4() == (family == "ipv4") }
		if !slices.ContainsFunc(d.config.HA.FloatingAddrs(), inFamily) {
			continue
		}

		key := "net." + family + ".ip_nonlocal_bind"
		t := d.on("nonlocal_bind", family)
		fix := fmt.Sprintf("run `echo %s=1 >> /etc/sysctl.d/90-pbxmate.conf && sysctl --system`", key)
		switch value, err := os.ReadFile("/proc/sys/" + strings.ReplaceAll(key, ".", "/")); {
		case err != nil:
			t.unchecked(err.Error(), fix)
		case strings.TrimSpace(string(value)) != "0":
			t.ok("a standby can bind the floating address")
		case d.config.FreeSWITCH != nil:
			t.fault("on a standby, FreeSWITCH cannot bind the floating address", fix)
		case d.config.Edge == nil:
			t.warn("on a standby, the PBX cannot bind the floating address", fix)
		}
	}
}

func (d *doctor) checkRestartPolicy(ctx context.Context) {
	if d.config.FreeSWITCH == nil || d.config.HA.OnDemotion != ha.DemotionKill {
		return
	}
	const fix = "run FreeSWITCH as freeswitch.service, with Restart=always (`systemctl edit freeswitch`)"
	t := d.on("restart_policy", "")
	unit, err := showUnit(ctx, "freeswitch")
	switch {
	case err != nil:
		t.unchecked(err.Error()+"; something must start FreeSWITCH again when a demotion has stopped it", fix)
	case unit["Restart"] != "always":
		t.fault("freeswitch.service has Restart="+unit["Restart"]+", so it can stay down when a demotion has stopped it", fix)
	case unit["ActiveState"] != "active":
		t.fault("freeswitch.service is "+unit["ActiveState"]+", so systemd does not look after FreeSWITCH", fix)
	default:
		t.ok("systemd starts FreeSWITCH again after a demotion")
	}
	if err == nil {
		d.checkStopSignal(unit)
	}
}
