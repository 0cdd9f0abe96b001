package failover

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/phone"
	"pbxmate/test/rig/postgres"
)

func count(t *testing.T, db *postgres.Server, from string) (rows int) {
	t.Helper()
	rig.Must(t, db.DB.QueryRow("SELECT count(*) FROM "+from).Scan(&rows))
	return rows
}

func TestPrepareIsRepeatableAndLeavesOtherTablesAlone(t *testing.T) {
	t.Parallel()
	db := postgres.Start(t, postgres.Options{})
	prepare := func(want string, args ...string) {
		t.Helper()
		output, err := exec.Command(rig.Binary(t), append([]string{"db", "prepare", db.URL()}, args...)...).CombinedOutput()
		if got := fmt.Sprintf("%s%v", output, err); !strings.Contains(got, want) {
			t.Errorf("got %s, want %q", got, want)
		}
	}
	prepare("none of FreeSWITCH's tables")
	db.Exec(t, `CREATE TABLE recovery (runtime_uuid text); INSERT INTO recovery VALUES ('same'), ('same');
		CREATE TABLE registrations (reg_user text); CREATE TABLE calls (someone_elses text);
		CREATE TABLE sip_dialogs (sip_from_tag text, sip_dialog_uuid uuid PRIMARY KEY)`)
	const added = "information_schema.columns WHERE column_name = 'pbxmate_id'"
	prepare("ALTER TABLE recovery ADD", "--dry-run")
	if count(t, db, added) != 0 {
		t.Error("the dry run changed a table")
	}
	busy, err := db.DB.Begin()
	rig.Must(t, err)
	_, err = busy.Exec("SELECT FROM recovery")
	rig.Must(t, err)
	prepare("run this again\nexit status 1")
	rig.Must(t, busy.Rollback())
	prepare("-- registrations has a primary key")
	prepare("-- recovery has a primary key\n-- registrations has a primary key\n-- sip_dialogs has a primary key\n<nil>")
	if tables, rows := count(t, db, added), count(t, db, "recovery"); tables != 2 || rows != 2 {
		t.Errorf("%d tables got a key, and recovery has %d rows; want 2 and 2", tables, rows)
	}
}

// Each FreeSWITCH has its own server, so a call can come back only if its rows were replicated.
func TestCallsSurviveOnAReplicatedDatabase(t *testing.T) {
	freeswitch.Binary(t)
	p := pair.New(t)
	source, replica := p.StartDatabase(t, "wal_level=logical"), p.StartDatabase(t)
	for node, db := range map[*pair.Node]*postgres.Server{p.A: source, p.B: replica} {
		options := pair.Options(db)
		options.Namespace, options.Users = node.Namespace, map[string][]string{"a.test": {"201"}}
		node.FreeSWITCH = freeswitch.Start(t, options)
	}
	source.Exec(t, "CREATE PUBLICATION freeswitch FOR ALL TABLES")
	if _, err := source.DB.Exec("DELETE FROM recovery"); err == nil || !strings.Contains(err.Error(), "replica identity") {
		t.Fatalf("without a key, a delete gave %v", err)
	}
	for _, db := range []*postgres.Server{source, replica} {
		p.A.Do(t, "db", "prepare", db.URL())
		if left := count(t, db, "pg_tables WHERE schemaname = 'public' AND (schemaname || '.' || tablename)::regclass NOT IN (SELECT indrelid FROM pg_index WHERE indisprimary)"); left > 0 {
			t.Fatalf("%d tables have no key", left)
		}
	}
	replica.Exec(t, "CREATE SUBSCRIPTION freeswitch CONNECTION '"+source.URL()+"' PUBLICATION freeswitch")
	p.A.FreeSWITCH.Restart(t) // it must keep the keys, for it drops a table that it does not like
	p.Start(t, liveTable)

	p.Phone(t, phone.Options{Server: pair.Floating + ":5060", Domain: "a.test", User: "201", Password: freeswitch.Password}).Register(t)
	calls := p.Calls(t, 2)
	p.A.AwaitTracked(t, replica, 4)
	calls[1].Caller.Hangup(t)
	p.A.AwaitTracked(t, replica, 2)
	rig.Eventually(t, "inserts, updates and deletes have arrived", func() bool {
		return count(t, replica, "sip_registrations") == 1 && count(t, replica, "channels WHERE callstate = 'ACTIVE'") == 2 && count(t, replica, "calls") == 1
	})

	pair.AgeCalls()
	p.A.FreeSWITCH.Kill()
	p.B.AwaitTracked(t, replica, 2)
	pair.AwaitAudio(t, calls[0])
}
