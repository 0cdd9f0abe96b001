package tables

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/mariadb"
	"pbxmate/test/rig/postgres"
	"pbxmate/test/rig/registrar"
)

type server interface {
	URL() string
	Exec(testing.TB, string)
	Resume(testing.TB)
}

func onEachServer(t *testing.T, test func(t *testing.T, db server, stop func())) {
	t.Parallel()
	t.Run("mariadb", func(t *testing.T) {
		t.Parallel()
		db := mariadb.Start(t, mariadb.Options{})
		db.Exec(t, rig.KamailioSchema(t, "mysql"))
		test(t, db, func() { db.Stop(t) })
	})
	t.Run("postgres", func(t *testing.T) {
		t.Parallel()
		db := postgres.Start(t, postgres.Options{})
		db.Exec(t, rig.KamailioSchema(t, "postgres"))
		test(t, db, db.Stop)
	})
}

const uacregTables = "[[pbx]]\naddress = %q\n[database]\nurl = %q\ntrunks = 'uacreg'\n"

func TestRowsRegisterAndCarryCalls(t *testing.T) {
	onEachServer(t, func(t *testing.T, db server, _ func()) {
		pbx, carrier := newPeer(t), newPeer(t)
		for _, name := range []string{"plain", "hashed", "off", "late", "fixed", "quiet", "bad", "badsocket", "infile"} {
			db.Exec(t, account(name, carrier))
		}
		second := fmt.Sprint("127.0.0.1:", rig.FreePort(t))
		db.Exec(t, fmt.Sprintf(`
			UPDATE uacreg SET auth_password = '', auth_ha1 = '%s', realm = 'carrier' WHERE l_uuid = 'hashed';
			UPDATE uacreg SET flags = 1 WHERE l_uuid = 'off';
			UPDATE uacreg SET reg_delay = 3600 WHERE l_uuid = 'late';
			UPDATE uacreg SET contact_addr = 'edge.test:5099', socket = 'udp:%s' WHERE l_uuid = 'fixed';
			UPDATE uacreg SET expires = 0 WHERE l_uuid = 'quiet';
			UPDATE uacreg SET r_domain = 'not a host' WHERE l_uuid = 'bad';
			UPDATE uacreg SET socket = 'udp:' WHERE l_uuid = 'badsocket';`, registrar.Hash("auth-hashed", registrar.Realm, "pw-auth-hashed"), second))
		e := startEdge(t, "")
		e.Configure(t, fmt.Sprintf("[edge]\nlisten = ['udp:%s', 'udp:%s']\n"+uacregTables+
			"[database.defaults]\nmax_calls = 5\n[database.trunk.quiet]\nmax_calls = 1\nkeep_caller = true\n[[trunk]]\nname = 'infile'\ndomain = %q\n",
			e.addr, second, pbx.URI(), db.URL(), newPeer(t).Addr))
		e.Restart(t)

		equal(t, "trunks", e.names(t), "infile plain hashed off late fixed quiet badsocket")
		binding := carrier.waitRegistered(t, record("plain"), 1)
		equal(t, "contact", binding.Contact, "sip:plain@"+e.addr.String())
		equal(t, "expires", binding.Expires, "600")
		equal(t, "user", carrier.waitRegistered(t, record("hashed"), 1).Username, "auth-hashed")
		binding = carrier.waitRegistered(t, record("fixed"), 1)
		equal(t, "contact_addr", binding.Contact, "sip:fixed@edge.test:5099")
		equal(t, "socket", binding.Source, second)
		carrier.waitRegistered(t, record("badsocket"), 1)
		e.run(t, "trunk reload", "7 trunks", "bad (id 7): r_domain: not a SIP address", `badsocket: socket: "udp:" is not used`,
			"infile (id 9): the configuration file has")

		in := carrier.dial(e, "555@carrier.test", "hashed").expect(t, 200)
		equal(t, "inbound", pbx.invited(in).URI, "sip:local-hashed@pbx.test")
		out := pbx.dial(e, "local-hashed@pbx.test", "401").expect(t, 200)
		equal(t, "outbound", carrier.invited(out).URI, "sip:401@carrier.test")
		equal(t, "from", carrier.invited(out).Address(sip.From).URI.String(), "sip:"+record("hashed"))
		e.run(t, "trunk show hashed", "uacreg", "max_calls=5", "registered")
		e.run(t, "trunk list", "2/5")
		out = pbx.dial(e, "local-quiet@pbx.test", "401").expect(t, 200)
		equal(t, "kept caller", carrier.invited(out).Address(sip.From).URI.User, "local-quiet")
		pbx.dial(e, "local-quiet@pbx.test", "200").expect(t, 503)
		pbx.dial(e, "local-off@pbx.test", "200").expect(t, 503)
		pbx.dial(e, "nobody@pbx.test", "200").expect(t, 404)

		equal(t, "registered so far", carrier.Records(), 4)
		e.run(t, "trunk refresh late")
		carrier.waitRegistered(t, record("late"), 1)
		e.run(t, "trunk enable off", "enabled")
		carrier.waitRegistered(t, record("off"), 1)
		e.run(t, "trunk disable plain --json", `"disabled": true`)
		equal(t, "unregistered", carrier.waitRegistered(t, record("plain"), 2).Expires, "0")
		e.runFails(t, "trunk disable nothing", `no trunk named "nothing"`)
		contains(t, e.Output(), "bad (id 7)")

		e.Restart(t)
		carrier.waitRegistered(t, record("off"), 2)
		equal(t, "disabled after a restart", e.trunk(t, "plain").Disabled, true)
		for _, flags := range []string{"1", "0"} {
			db.Exec(t, "UPDATE uacreg SET flags = "+flags+" WHERE l_uuid = 'plain'")
			e.run(t, "trunk reload")
		}
		equal(t, "disabled after the row's own change", e.trunk(t, "plain").Disabled, false)
	})
}

func TestChangesAndOutages(t *testing.T) {
	onEachServer(t, func(t *testing.T, db server, stop func()) {
		pbx, carrier := newPeer(t), newPeer(t)
		// The oldest column set.
		for _, column := range []string{"auth_ha1", "flags", "reg_delay", "contact_addr", "socket"} {
			db.Exec(t, "ALTER TABLE uacreg DROP COLUMN "+column)
		}
		db.Exec(t, account("same", carrier)+account("changed", carrier)+account("removed", carrier))
		e := startEdge(t, uacregTables+"poll_interval = '200ms'\n", pbx.URI(), db.URL())
		for _, name := range []string{"same", "changed", "removed"} {
			e.waitState(t, name, "registered")
		}
		held := pbx.dial(e, "local-removed@pbx.test", "200").expect(t, 200)

		db.Exec(t, "ALTER TABLE uacreg ADD COLUMN max_calls INT")
		db.Exec(t, `UPDATE uacreg SET expires = 900 WHERE l_uuid = 'changed'; UPDATE uacreg SET max_calls = 7 WHERE l_uuid = 'same';
			DELETE FROM uacreg WHERE l_uuid = 'removed';`+account("added", carrier))
		equal(t, "changed", carrier.waitRegistered(t, record("changed"), 2).Expires, "900")
		equal(t, "removed", carrier.waitRegistered(t, record("removed"), 2).Expires, "0")
		carrier.waitRegistered(t, record("added"), 1)
		equal(t, "max_calls", e.trunk(t, "same").MaxCalls, 7)
		e.Reload(t, e.head+fmt.Sprintf(uacregTables+"poll_interval = '200ms'\n[database.defaults]\nmax_cps = 9\n", pbx.URI(), db.URL()))
		equal(t, "max_cps", e.trunk(t, "same").MaxCPS, 9)
		held.request(t, sip.BYE)
		equal(t, "REGISTERs of the trunk whose binding did not change", carrier.Binding(record("same")).Count, 1)

		db.Exec(t, "ALTER TABLE uacreg RENAME COLUMN r_domain TO other")
		e.runFails(t, "trunk reload", "has no column r_domain")
		db.Exec(t, "ALTER TABLE uacreg RENAME COLUMN other TO r_domain")
		stop()
		e.runFails(t, "trunk reload", "the trunks stay as they were")
		e.Restart(t)
		equal(t, "trunks without the database", e.names(t), "same changed added")
		carrier.waitRegistered(t, record("same"), 2)
		pbx.dial(e, "local-added@pbx.test", "401").expect(t, 200)
		e.run(t, "status", "the last good set serves")
		stored, err := os.Stat(filepath.Join(e.StateDir, "trunk-tables"))
		rig.Must(t, err)
		equal(t, "mode", stored.Mode().Perm(), 0o600)

		db.Resume(t)
		db.Exec(t, account("later", carrier))
		carrier.waitRegistered(t, record("later"), 1)
		contains(t, e.Output(), "cannot read the database")

		e.Reload(t, e.head)
		equal(t, "trunks without [database]", e.names(t), "")
		rig.Eventually(t, "the stored passwords are gone", func() bool {
			_, err := os.Stat(filepath.Join(e.StateDir, "trunk-tables"))
			return os.IsNotExist(err)
		})
	})
}
