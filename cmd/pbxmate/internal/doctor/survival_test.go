package doctor_test

import (
	"fmt"
	"os"
	"testing"

	"pbxmate/cmd/pbxmate/internal/doctor"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/postgres"
)

func TestSetUpsThatLoseCallsAreWarnedOf(t *testing.T) {
	t.Parallel()
	freeswitch.Binary(t)
	a, _ := startPair(t)
	a.sh(t, "echo 1 > /proc/sys/net/ipv4/ip_nonlocal_bind")
	db := postgres.Start(t, postgres.Options{Namespace: a.namespace, Host: "10.77.0.11"})
	fs := freeswitch.Start(t, freeswitch.Options{
		Namespace: a.namespace, Host: floating, InternalPort: 5060, ExternalPort: 5080,
		Core: freeswitch.Params{"core-db-dsn": fmt.Sprintf("pgsql://hostaddr=10.77.0.11 port=%d dbname=postgres user=postgres", db.Port)},
	})
	examineWith := func(keys string) examination {
		rig.WriteFile(t, a.dir, "pbxmate.toml", fs.Table()+haTables+keys)
		return a.examine(t, nil)
	}

	examineWith("").want(t, doctor.OK, "call_state")
	examineWith(`database_url = "postgres://postgres@10.77.0.11:1/postgres"`).want(t, doctor.Warning, "call_state")

	rig.Must(t, os.MkdirAll(fs.Dir+"/voicemail", 0o755))
	fs.ForUsers = freeswitch.Params{"ws-binding": ":5066", "tls": "true"}
	fs.Reload(t)
	found := examineWith("").want(t, doctor.Warning, "survival internal", "voicemail_storage FusionPBX")
	found.says(t, "WebSocket")
	found.says(t, "TLS phone")

	fs.ForUsers, fs.Modules = nil, []string{"mod_voicemail"}
	fs.Configurations = `<configuration name="voicemail.conf"><profiles><profile name="default"/></profiles></configuration>`
	fs.Restart(t)
	examineWith("").want(t, doctor.Warning, "voicemail_storage default")
}
