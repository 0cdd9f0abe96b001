package doctor_test

import (
	"fmt"
	"strings"
	"testing"

	"pbxmate/cmd/pbxmate/internal/doctor"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/postgres"
)

// fusionSchema has the columns that pbxmate uses.
const fusionSchema = `
create table v_domains (domain_uuid uuid default gen_random_uuid(), domain_name text, domain_enabled boolean default true);
create table v_dialplans (domain_uuid uuid, dialplan_uuid uuid, app_uuid uuid, hostname text, dialplan_context text, dialplan_name text,
	dialplan_continue boolean, dialplan_xml text, dialplan_order numeric, dialplan_enabled boolean, dialplan_description text);
create table v_dialplan_details (domain_uuid uuid, dialplan_uuid uuid, dialplan_detail_uuid uuid, dialplan_detail_tag text,
	dialplan_detail_type text, dialplan_detail_data text, dialplan_detail_break text, dialplan_detail_inline text,
	dialplan_detail_group numeric, dialplan_detail_order numeric, dialplan_detail_enabled boolean);
insert into v_domains (domain_name) values ('a.test'), ('b.test');`

func TestFaultsInFusionPBXAreFound(t *testing.T) {
	t.Parallel()
	fs, db := freeswitch.Start(t, freeswitch.Options{}), postgres.Start(t, postgres.Options{})
	db.Exec(t, fusionSchema)
	site := "--fusionpbx-config=" + rig.WriteFile(t, t.TempDir(), "config.conf", fmt.Sprintf("database.0.type = pgsql\ndatabase.0.host = 127.0.0.1\ndatabase.0.port = %d\n"+
		"database.0.name = postgres\ndatabase.0.username = postgres\ndatabase.0.password = s3cret\ncache.location = %s\n", db.Port, t.TempDir()))
	a := rig.StartDaemon(t, fs.Table()+features)
	install := func(scope string) {
		if output, err := a.Command(t, "fusionpbx", "install", scope, site); err != nil {
			t.Fatalf("install: %v\n%s", err, output)
		}
	}
	add := func(context string, enabled bool, xml string) {
		_, err := db.DB.Exec(`insert into v_dialplans (dialplan_name, dialplan_context, dialplan_enabled, dialplan_order, dialplan_xml)
			values ('theirs', $1, $2, 85, $3)`, context, enabled, xml)
		rig.Must(t, err)
	}
	transferKey := extension("transfer key", `^\d+$`, "bind_digit_action", "local,*1,exec:execute_extension,dx")
	add("global", false, transferKey)

	examine(t, nil, a.ConfigPath, site).wantFaults(t, "dialplan").says(t, "fusionpbx install")
	install("--domain=a.test")
	examine(t, nil, a.ConfigPath, site).wantFaults(t).want(t, doctor.OK, "dialplan a.test").want(t, doctor.Warning, "dialplan b.test")
	install("--all")
	examine(t, nil, a.ConfigPath, site).wantFaults(t).want(t, doctor.OK, "dialplan a.test", "dialplan b.test", "keys b.test")

	add("a.test", true, extension("user_record", `^\d{9}$`, "bind_digit_action", "local,*6,api:uuid_record,${uuid} unmask x.mp3,both,self"))
	add("a.test", true, extension("on demand", `^\d{9}$`, "bind_digit_action", "local,*2,exec:record_session,x.mp3,both"))
	examine(t, nil, a.ConfigPath, site).wantFaults(t).want(t, doctor.OK, "masks", "keys a.test")
	a.Reload(t, fs.Table()+strings.Replace(features, "[recording]", "[recording]\nmask = \"*2\"\nunmask = \"*6\"", 1))
	install("--all")
	examine(t, nil, a.ConfigPath, site).wantFaults(t, "keys a.test").want(t, doctor.Warning, "masks ring groups").says(t, "on demand binds *2")
	a.Reload(t, fs.Table()+features)
	install("--all")

	add("b.test", true, transferKey)
	examine(t, nil, a.ConfigPath, site).wantFaults(t, "keys b.test").says(t, "transfer key binds *1")
	add("${domain_name}", true, extension("queue", `^\*773$`, "answer", ""))
	db.Exec(t, `update v_dialplans set dialplan_enabled = false where dialplan_name = 'pbxmate_recording'`)
	examine(t, nil, a.ConfigPath, site).wantFaults(t, "keys a.test", "keys b.test", "dialplan a.test", "dialplan b.test").says(t, "pbxmate_recording is missing")
	db.Stop()
	examine(t, nil, a.ConfigPath, site).wantFaults(t, "dialplan FusionPBX")
}
