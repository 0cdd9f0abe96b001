package tables

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/mariadb"
	"pbxmate/test/rig/postgres"
)

// sentBy waits for a request with credentials from a program at that address, whose From has that user.
func (p *peer) sentBy(t *testing.T, sender, method, user string) (found *sip.Message) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint(sender, " has sent ", method, " as ", user), func() bool {
		found = p.first(func(m *sip.Message) bool {
			return m.Method == method && strings.Contains(m.Get(sip.Via), sender) &&
				m.Address(sip.From).URI.User == user && m.Header("Authorization") != ""
		})
		return found != nil
	})
	return found
}

// first is a message of any call that matches, or nil.
func (p *peer) first(matches func(*sip.Message) bool) *sip.Message {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, messages := range p.received {
		for _, m := range messages {
			if matches(m) {
				return m
			}
		}
	}
	return nil
}

// addressing is what a carrier goes by. UDP is the default transport, whether it is named or not.
func addressing(m *sip.Message) string {
	_, account, _ := strings.Cut(m.Header("Authorization"), `username="`)
	account, _, _ = strings.Cut(account, `"`)
	text := fmt.Sprintf("%s %s, From %s, To %s, account %s", m.Method, m.URI, m.Address(sip.From).URI, m.Address(sip.To).URI, account)
	if m.Method == sip.REGISTER {
		text += fmt.Sprintf(", Expires %s, Contact %s", m.Header("Expires"), m.Address(sip.Contact).URI.Params.Without("gw"))
	}
	return strings.ReplaceAll(text, ";transport=udp", "")
}

func TestRegistersAsKamailioDoes(t *testing.T) {
	t.Parallel()
	db, pbx, carrier := mariadb.Start(t, mariadb.Options{}), newPeer(t), newPeer(t)
	db.Exec(t, rig.KamailioSchema(t, "mysql"))
	for _, name := range []string{"escaped", "12", "params", "port", "a%23b"} {
		db.Exec(t, account(name, carrier))
	}
	db.Exec(t, `UPDATE uacreg SET r_username = 'user%40corp.example' WHERE l_uuid = 'escaped';
		UPDATE uacreg SET r_domain = 'carrier.test;transport=udp' WHERE l_uuid = 'params';
		UPDATE uacreg SET r_domain = 'carrier.test:5099', contact_addr = 'edge.test;x=y', expires = 70 WHERE l_uuid = 'port';
		INSERT INTO dispatcher (setid, destination) VALUES (1, 'sip:127.0.9.1')`)

	e := startEdge(t, "[[pbx]]\naddress = %q\n[database]\nurl = %q\ntrunks = 'uacreg'\n[database.trunk.12]\nnumber_from = 'to'\n",
		pbx.URI(), db.URL())
	kamailio := fmt.Sprint("127.0.0.1:", rig.FreePort(t))
	rig.StartKamailio(t, "testdata/kamailio.cfg", "-l", "udp:"+kamailio, "-l", "tcp:"+kamailio,
		"-A", fmt.Sprintf("DB_URL=%q", db.URL()), "-A", fmt.Sprintf("CONTACT=%q", kamailio))

	for _, user := range []string{"user%40corp.example", "remote-12", "remote-params", "remote-port", "remote-a%23b"} {
		ours, theirs := carrier.sentBy(t, e.addr.String(), sip.REGISTER, user), carrier.sentBy(t, kamailio, sip.REGISTER, user)
		equal(t, user, addressing(ours), addressing(theirs))
		equal(t, "the Contact's user", ours.Address(sip.Contact).URI.User, theirs.Address(sip.Contact).URI.User)
	}

	equal(t, "number_from", carrier.callContact(t, e, pbx, "12", "15550100"), "15550100")
	equal(t, "without number_from", carrier.callContact(t, e, pbx, "a%23b", "15550100"), "local-a%23b")
}

// callContact calls a registered contact with a number in To, and gives the user at which the PBX is called.
func (p *peer) callContact(t *testing.T, e *edge, pbx *peer, contact, number string) string {
	t.Helper()
	target, _ := sip.ParseURI("sip:" + contact + "@" + e.addr.String())
	address := func(user string) sip.Address {
		return sip.Address{URI: sip.URI{Scheme: "sip", User: user, Host: "carrier.test"}}
	}
	invite := p.withVia(sip.NewRequest(sip.INVITE, target, address("555"), address(number)))
	invite.Set(sip.Contact, "<"+p.URI()+">")
	invite.SetCSeq(1, sip.INVITE)

	call := (&placedCall{peer: p, edge: e.addr, invite: invite, cseq: 1}).expect(t, sip.StatusOK)
	called, _ := sip.ParseURI(pbx.invited(call).URI)
	return called.User
}

func TestGatewayRowsAreHonouredOrWarnedOf(t *testing.T) {
	t.Parallel()
	db, pbx, carrier := postgres.Start(t, postgres.Options{}), newPeer(t), newPeer(t)
	db.Exec(t, fmt.Sprintf(`CREATE TABLE v_gateways (gateway_uuid text, gateway text, username text, password text DEFAULT 'pw-u',
			auth_username text DEFAULT 'u', proxy text DEFAULT '%s', register text, enabled text DEFAULT 'true',
			from_domain text, contact_params text, extension text, codec_prefs text);
		INSERT INTO v_gateways (gateway, username, from_domain, contact_params, extension, codec_prefs) VALUES
			('a', 'me%%40corp.example', 'corp.example', 'tgrp=tg1', NULL, 'PCMA'), ('b', 'au', NULL, NULL, 'auto', NULL)`, carrier.Addr))
	e := startEdge(t, "[[pbx]]\naddress = %q\n[database]\nurl = %q\ntrunks = 'v_gateways'\n", pbx.URI(), db.URL())

	equal(t, "REGISTER", addressing(carrier.sentBy(t, e.addr.String(), sip.REGISTER, "me%40corp.example")), "REGISTER "+carrier.URI()+
		", From sip:me%40corp.example@corp.example, To sip:me%40corp.example@corp.example, account u, Expires 3600, Contact ;tgrp=tg1")
	contact := carrier.sentBy(t, e.addr.String(), sip.REGISTER, "au").Address(sip.Contact).URI.User
	equal(t, "extension auto", carrier.callContact(t, e, pbx, contact, "15550100"), "15550100")
	e.run(t, "trunk reload", "0 skipped", "warning: v_gateways, a: codec_prefs: not used")
}

func TestImportedGatewaysSendWhatFreeSWITCHSends(t *testing.T) {
	freeswitch.Binary(t)
	t.Parallel()
	pbx, carrier := newPeer(t), newPeer(t)

	// By the user in From, which is also the gateway's name.
	gateways := map[string]string{
		"plain":       "username=plain password=pw-plain proxy=CARRIER expire-seconds=800",
		"domain":      "username=u password=pw-u proxy=CARRIER from-user=domain from-domain=corp.example",
		"distinct":    "username=u password=pw-u proxy=CARRIER from-user=distinct from-domain=corp.example distinct-to=yes",
		"params":      "username=params auth-username=u password=pw-u realm=CARRIER contact-params=tgrp=tg1;a",
		"me%40a.test": "username=me%40a.test password=pw-me%40a.test proxy=CARRIER",
		"via":         "username=via password=pw-via proxy=127.0.9.1:5099 register-proxy=CARRIER outbound-proxy=CARRIER",
	}
	name := strings.NewReplacer("%", "_").Replace

	var xml, routes string
	for user, params := range gateways {
		xml += fmt.Sprintf("<gateway name=%q>\n", name(user))
		for param := range strings.FieldsSeq(strings.ReplaceAll(params, "CARRIER", carrier.Addr.String())) {
			key, value, _ := strings.Cut(param, "=")
			xml += fmt.Sprintf("<param name=%q value=%q/>\n", key, value)
		}
		xml += "</gateway>\n"
		routes += fmt.Sprintf("[[route]]\ncallers = [%q]\ntrunks = [%[1]q]\n", name(user))
	}

	fs := freeswitch.Start(t, freeswitch.Options{Gateways: xml})
	e := startEdge(t, "")
	trunks, err := e.Command(t, "import", "freeswitch", rig.WriteFile(t, t.TempDir(), "gateways.xml", xml))
	rig.Must(t, err)
	e.Reload(t, e.head+fmt.Sprintf("[[pbx]]\naddress = %q\n", pbx.URI())+trunks+routes)

	for user := range gateways {
		fs.API(t, "bgapi originate sofia/gateway/"+name(user)+"/401 &hangup")
		pbx.dial(e, name(user)+"@pbx.test", "401").expect(t, sip.StatusOK)

		for _, method := range []string{sip.REGISTER, sip.INVITE} {
			ours, theirs := carrier.sentBy(t, e.addr.String(), method, user), carrier.sentBy(t, fs.External(), method, user)
			equal(t, user, addressing(ours), addressing(theirs))
		}
	}
}

func TestDispatcherAttributesAndStates(t *testing.T) {
	t.Parallel()
	db, pbx, main, spare, other := mariadb.Start(t, mariadb.Options{}), newPeer(t), newPeer(t), newPeer(t), newPeer(t)
	second := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.2"), uint16(rig.FreePort(t)))
	db.Exec(t, rig.KamailioSchema(t, "mysql")+fmt.Sprintf(`INSERT INTO dispatcher (setid, destination, flags, attrs) VALUES
		(1, '%s', 0, 'rweight=1'), (1, '%s', 0, 'rweight=0;ping_from=sip:a@b'), (2, '%s', 8, 'socket=udp:%s')`,
		main.URI(), spare.URI(), other.URI(), second))

	e := startEdge(t, "")
	e.Configure(t, fmt.Sprintf(`[edge]
		listen = ['udp:%s', 'udp:%s']
		[[pbx]]
		address = %q
		[database]
		url = %q
		dispatcher = 'dispatcher'
		[[trunk]]
		name = 'a'
		domain = 'a.test'
		dispatcher_set = 1
		strategy = 'weight'
		[[trunk]]
		name = 'b'
		domain = 'b.test'
		dispatcher_set = 2
		[[route]]
		trunks = ['a']
		[[route]]
		prefix = '9'
		trunks = ['b']`, e.addr, second, pbx.URI(), db.URL()))
	e.Restart(t)

	takesCall := func(p *peer) bool { return p.invited(pbx.dial(e, "", "200").expect(t, 200)) != nil }
	for range 12 {
		equal(t, "rweight=1 leads", takesCall(main), true)
	}
	e.run(t, "trunk reload", "ping_from is not used")

	contains(t, other.invited(pbx.dial(e, "", "900").expect(t, 200)).Get(sip.Via), second.String())
	rig.Eventually(t, "a probe leaves from the socket", func() bool {
		return other.first(func(m *sip.Message) bool {
			return m.Method == sip.OPTIONS && strings.Contains(m.Get(sip.Via), second.String())
		}) != nil
	})

	e.rpc(t, fmt.Sprintf(`"method":"dispatcher.set_state","params":["d",1,%q]`, main.URI()))
	e.run(t, "trunk reload")
	equal(t, "the spare takes over", takesCall(spare), true)
	e.rpc(t, `"method":"dispatcher.reload"`)
	equal(t, "a reload undoes the state", takesCall(main), true)
}
