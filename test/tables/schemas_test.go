package tables

import (
	"fmt"
	"strings"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/mariadb"
	"pbxmate/test/rig/postgres"
	"pbxmate/test/rig/registrar"
)

func TestOpenSIPSRegistrant(t *testing.T) {
	t.Parallel()
	db, pbx, carrier := mariadb.Start(t, mariadb.Options{}), newPeer(t), newPeer(t)
	db.Exec(t, fmt.Sprintf(`
		CREATE TABLE registrant (id SERIAL, registrar CHAR(255), proxy CHAR(255), aor CHAR(255), third_party_registrant CHAR(255), username CHAR(64),
			password CHAR(64), binding_URI CHAR(255), binding_params CHAR(64), expiry INT UNSIGNED, forced_socket CHAR(64), state INT);
		INSERT INTO registrant (registrar, proxy, aor, username, password, binding_URI, expiry, state, third_party_registrant) VALUES
			('%[1]s', NULL, 'sip:a@carrier.test', 'a', 'pw-a', 'sip:in@edge.test:5062', NULL, 0, NULL),
			('sip:carrier.test', '%[1]s', 'sip:b@carrier.test', 'b', '0x%[2]s', 'sip:b@edge.test', 120, NULL, NULL),
			('%[1]s', NULL, 'sip:c@carrier.test', 'c', 'pw-c', 'sip:c@edge.test', 120, 1, NULL),
			('%[1]s', NULL, 'sip:d@carrier.test', 'd', 'pw-d', 'sip:d@edge.test', 120, 0, 'sip:other@carrier.test');`,
		carrier.URI(), registrar.Hash("b", registrar.Realm, "pw-b")))
	e := startEdge(t, "[[pbx]]\naddress = %q\n[database]\nurl = %q\ntrunks = 'registrant'\n[[route]]\ntrunks = ['b@carrier.test']\n", pbx.URI(), db.URL())

	binding := carrier.waitRegistered(t, "a@carrier.test", 1)
	equal(t, "binding", binding.Contact+" "+binding.Expires, "sip:in@edge.test:5062 3600")
	equal(t, "expiry", carrier.waitRegistered(t, "b@carrier.test", 1).Expires, "120")
	e.run(t, "trunk show c@carrier.test", "disabled")
	equal(t, "the request URI", carrier.sentBy(t, e.addr.String(), sip.REGISTER, "a").URI, carrier.URI())
	equal(t, "third_party_registrant", carrier.sentBy(t, e.addr.String(), sip.REGISTER, "other").Get(sip.To), "<sip:d@carrier.test>")
	pbx.dial(e, "", "401").expect(t, 200)
}

func TestFusionPBXGateways(t *testing.T) {
	t.Parallel()
	db, pbx, carrier, outbound := postgres.Start(t, postgres.Options{}), newPeer(t), newPeer(t), newPeer(t)
	dns := rig.FreePort(t)
	rig.StartDNS(t, dns, 0, "host-record=sbc.carrier.test,"+carrier.Addr.Addr().String(),
		fmt.Sprint("srv-host=_sip._udp.carrier.test,sbc.carrier.test,", carrier.Addr.Port()))
	db.Exec(t, fmt.Sprintf(`
		CREATE TABLE v_gateways (gateway_uuid uuid DEFAULT gen_random_uuid(), gateway text, username text, password text, auth_username text,
			realm text, from_user text, from_domain text, proxy text, register_proxy text, outbound_proxy text, expire_seconds numeric,
			register boolean, register_transport text, extension text, caller_id_in_from boolean, channels numeric, profile text DEFAULT 'edge',
			hostname text, enabled boolean, insert_date timestamptz DEFAULT clock_timestamp());
		INSERT INTO v_gateways (gateway, username, password, proxy, expire_seconds, register, enabled, channels, extension, outbound_proxy)
			VALUES ('named', 'a', 'pw-a', 'carrier.test', 800, true, true, 1, '7000', '%[2]s');
		INSERT INTO v_gateways (gateway, username, auth_username, password, proxy, from_domain, register, enabled, caller_id_in_from, hostname)
			VALUES ('own', 'b', 'login', 'pw-login', '%[1]s', 'from.test', true, true, true, 'this');
		INSERT INTO v_gateways (gateway, proxy, register, enabled, hostname, profile, register_transport) VALUES
			('by-address', '%[1]s', false, true, NULL, 'edge', 'tcp'), ('off', '%[1]s', false, false, '', 'edge', 'udp'),
			('elsewhere', '%[1]s', false, true, 'other', 'edge', ''), ('external', '%[1]s', false, true, NULL, 'external', ''),
			('named', '%[1]s', false, true, NULL, 'edge', '');`, carrier.Addr, outbound.Addr))
	e := startEdge(t, "")
	e.Configure(t, fmt.Sprintf(`[edge]
		listen = ['udp:%s']
		dns_servers = ['127.0.0.1:%d']
		[[pbx]]
		address = %q
		[database]
		url = %q
		trunks = 'v_gateways'
		hostname = 'this'
		where = "profile = 'edge'"
		[[route]]
		trunks = ['named', 'own']`, e.addr, dns, pbx.URI(), db.URL()))
	e.Restart(t)

	check := func() {
		equal(t, "trunks", e.names(t), "named own by-address off")
		equal(t, "disabled", e.trunk(t, "off").Disabled, true)
		equal(t, "transport", e.trunk(t, "by-address").Gateways[0].Address, carrier.URI()+";transport=tcp")
	}
	check()
	equal(t, "expires", carrier.waitRegistered(t, "a@carrier.test", 1).Expires, "800")
	equal(t, "auth_username", carrier.waitRegistered(t, "b@from.test", 1).Username, "login")
	first := pbx.dial(e, "", "401").expect(t, 200)
	equal(t, "from", outbound.invited(first).Address(sip.From).URI.String(), "sip:a@carrier.test")
	overflow := pbx.dial(e, "", "401").expect(t, 200)
	equal(t, "caller_id_in_from", carrier.invited(overflow).Address(sip.From).URI.User, "1001")
	first.request(t, sip.BYE)
	in := carrier.dial(e, "555@carrier.test", "7000").expect(t, 200)
	equal(t, "extension", pbx.invited(in).URI, "sip:7000@"+pbx.Addr.String())

	// Older versions store their booleans as text.
	db.Exec(t, "ALTER TABLE v_gateways ALTER register TYPE text, ALTER enabled TYPE text")
	e.run(t, "trunk reload", "an earlier row has this name")
	check()
}

func TestDispatcherSetsAreGatewayLists(t *testing.T) {
	t.Parallel()
	db, pbx, first, second, off := mariadb.Start(t, mariadb.Options{}), newPeer(t), newPeer(t), newPeer(t), newPeer(t)
	db.Exec(t, rig.KamailioSchema(t, "mysql")+fmt.Sprintf(`INSERT INTO dispatcher (setid, destination, flags, priority, attrs) VALUES
		(2, '%s', 0, 1, ''), (2, '%s', 8, 5, 'maxload=1'), (2, '%s', 4, 9, ''), (2, 'sip:', 0, 0, ''), (1, '%s', 0, 0, '')`,
		second.URI(), first.URI(), off.URI(), pbx.URI()))
	e := startEdge(t, `[[pbx]]
		address = %q
		[database]
		url = %q
		dispatcher = 'dispatcher'
		[[trunk]]
		name = 'acme'
		domain = 'carrier.test'
		dispatcher_set = 2
		probe_interval = '200ms'
		timeout = '1s'`, pbx.URI(), db.URL())

	held := pbx.dial(e, "", "200").expect(t, 200)
	equal(t, "the highest priority is called", first.invited(held) != nil, true)
	equal(t, "maxload overflows", second.invited(pbx.dial(e, "", "200").expect(t, 200)) != nil, true)
	second.dial(e, "555@carrier.test", "200").expect(t, 200)
	e.run(t, "trunk reload", "2 dispatcher sets", "set 2 (id 4)")

	first.silent.Store(true)
	rig.Eventually(t, "dispatcher.list shows the silent gateway", func() bool {
		_, reply := e.rpc(t, `"method":"dispatcher.list"`)
		return strings.Contains(reply, fmt.Sprintf(`"URI":%q,"FLAGS":"IP"`, first.URI()))
	})

	db.Exec(t, "DELETE FROM dispatcher WHERE setid = 2")
	e.run(t, "trunk reload", "has no destinations")
	pbx.dial(e, "", "200").expect(t, 503)
}
