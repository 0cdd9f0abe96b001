package doctor_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pbxmate/cmd/pbxmate/internal/doctor"
	"pbxmate/test/rig"
	"pbxmate/test/rig/postgres"
)

// carrier is a Kamailio on several ports, since doctor probes a server only once, and a DNS server that knows it.
type carrier struct {
	*rig.Process
	ports []int
	edge  string // the tables of an edge that uses it
}

func startCarrier(t *testing.T) carrier {
	var c carrier
	var args []string
	for range 4 {
		c.ports = append(c.ports, rig.FreePort(t))
		args = append(args, "-l", fmt.Sprint("127.0.0.3:", c.ports[len(c.ports)-1]))
	}
	c.Process = rig.StartKamailio(t, "testdata/carrier.cfg", args...)
	c.WaitFor(t, "Listening on")
	dns := rig.FreePort(t)
	rig.StartDNS(t, dns, 0, "host-record=sip.carrier.test,127.0.0.3")
	c.edge = fmt.Sprintf("[edge]\nlisten = [\"udp:127.0.0.1:%d\"]\ndns_servers = [\"127.0.0.1:%d\"]\n", rig.FreePort(t), dns)
	return c
}

func trunk(name, gateway, user, password, more string) string {
	return fmt.Sprintf("[[trunk]]\nname = %q\ndomain = \"carrier.test\"\ngateways = [\"sip:%s\"]\nusername = %q\npassword = %q\ntimeout = \"2s\"\n%s\n",
		name, gateway, user, password, more)
}

func (c carrier) at(i int) string { return fmt.Sprint("sip.carrier.test:", c.ports[i]) }

func folderText(t *testing.T, dir string) (text string) {
	paths, _ := filepath.Glob(dir + "/*")
	for _, path := range paths {
		content, err := os.ReadFile(path)
		rig.Must(t, err)
		text += path + string(content)
	}
	return text
}

func TestHealthyTrunksPassAndAreLeftAsTheyWere(t *testing.T) {
	t.Parallel()
	c := startCarrier(t)
	a := rig.StartDaemon(t, c.edge+trunk("registers", c.at(0), "acct", carrierPassword, "register = true")+
		trunk("tcp", c.at(0)+";transport=tcp", "second", carrierPassword, "")+
		trunk("no-options", c.at(1), "quiet", carrierPassword, "register = true")+
		trunk("challenged", c.at(2), "asked", carrierPassword, ""))
	rig.Eventually(t, "both register", func() bool {
		status, _ := a.Command(t, "status")
		return strings.Count(status, "registered") == 2
	})
	changes, state := strings.Count(c.Output(), "binding changed"), folderText(t, a.StateDir)
	examine(t, nil, a.ConfigPath).wantFaults(t).want(t, doctor.OK,
		"daemon", "dns registers", "reachability no-options", "credentials registers", "credentials tcp", "credentials no-options", "credentials challenged")
	if changes != 2 || strings.Count(c.Output(), "binding changed") != changes || folderText(t, a.StateDir) != state {
		t.Error("doctor changed a registration or the state")
	}

	_, err := a.Command(t, "drain")
	rig.Must(t, err)
	examine(t, nil, a.ConfigPath).wantFaults(t, "daemon").says(t, "drain --undo")
	rig.Must(t, a.Stop())
	examine(t, nil, a.ConfigPath).wantFaults(t, "daemon").want(t, doctor.OK, "credentials registers")
}

func TestEachFaultOfATrunkIsFound(t *testing.T) {
	t.Parallel()
	c := startCarrier(t)
	closed := fmt.Sprint("127.0.0.3:", rig.FreePort(t))
	a := rig.StartDaemon(t, c.edge+"[[pbx]]\nname = \"gone\"\naddress = \"sip:"+fmt.Sprint("127.0.0.3:", rig.FreePort(t))+"\"\ntimeout = \"1s\"\n"+
		trunk("misspelt", "sip.carier.test:5060", "acct", carrierPassword, "")+
		trunk("closed", closed, "acct", carrierPassword, "")+
		trunk("closed-tcp", closed+";transport=tcp", "acct", carrierPassword, "")+
		trunk("busy", c.at(3), "busy", carrierPassword, "")+
		trunk("password", c.at(0), "acct", "wrong-s3cret", "register = true")+
		trunk("realm", c.at(0), "acct", carrierPassword, "register = true\nregister_delay = \"1h\"\nrealm = \"other.test\"")+
		trunk("challenged", c.at(2), "asked", "wrong-s3cret", "")+
		trunk("unregistered", c.at(0), "acct", "wrong-s3cret", "")+
		trunk("off", closed, "acct", carrierPassword, "disabled = true"))
	rig.Eventually(t, "the registration fails", func() bool {
		status, _ := a.Command(t, "status")
		return strings.Contains(status, "failed")
	})
	examine(t, nil, a.ConfigPath).wantFaults(t, "reachability PBX gone", "dns misspelt", "reachability closed", "reachability closed-tcp", "reachability busy",
		"credentials password", "registration password", "credentials realm", "credentials challenged").
		want(t, doctor.Warning, "credentials unregistered").want(t, doctor.Unchecked, "credentials off")
}

func TestTrunksInADatabaseAreCheckedToo(t *testing.T) {
	t.Parallel()
	c, db := startCarrier(t), postgres.Start(t, postgres.Options{})
	db.Exec(t, rig.KamailioSchema(t, "postgres"))
	for name, password := range map[string]string{"good": carrierPassword, "bad": "wrong-s3cret"} {
		db.Exec(t, fmt.Sprintf(`INSERT INTO uacreg (l_uuid, l_username, l_domain, r_username, r_domain, auth_username, auth_password, auth_proxy, expires, reg_delay)
			VALUES ('%s', '201', 'pbx.test', '%[1]s', 'carrier.test', '%[1]s', '%s', 'sip:%s', 600, 3600)`, name, password, c.at(0)))
	}
	a := rig.StartDaemon(t, c.edge+fmt.Sprintf("[database]\nurl = %q\ntrunks = \"uacreg\"\n", db.URL()))
	examine(t, nil, a.ConfigPath).wantFaults(t, "credentials bad").want(t, doctor.OK, "credentials good")
	db.Stop()
	examine(t, nil, a.ConfigPath).wantFaults(t, "database")
}

func TestFaultsOfTheFileAreFound(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	examine(t, nil, dir+"/absent.toml").wantFaults(t, "configuration")
	examine(t, nil, rig.WriteFile(t, dir, "bad.toml", "\n[edge]\nlisen = 1\n")).wantFaults(t, "configuration").says(t, "bad.toml:3")

	a := rig.StartDaemon(t, "")
	examine(t, nil, a.ConfigPath).wantFaults(t, "configuration")
	listen := fmt.Sprint("udp:203.0.113.7:", rig.FreePort(t)) // with no peer, nothing is sent
	a.Configure(t, fmt.Sprintf("[edge]\nlisten = [%q]\n", listen))
	examine(t, nil, a.ConfigPath).wantFaults(t, "listen "+listen, "daemon", "reload").says(t, "other parts")
}
