package failover

import (
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"pbxmate/ha/election"
	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/inside"
	"pbxmate/test/rig/phone"
	"pbxmate/test/rig/postgres"
)

// startIdle runs a pair with FreeSWITCH and no call. A is master.
func startIdle(t *testing.T, tables string, change func(*freeswitch.Options)) (*pair.Pair, *postgres.Server) {
	t.Helper()
	freeswitch.Binary(t)
	p := pair.New(t)
	db := p.StartDatabase(t)
	options := pair.Options(db)
	change(&options)
	p.StartFreeSWITCH(t, options)
	p.Start(t, tables)
	return p, db
}

// withQueue adds the queue "help", whose one agent is port 5064 of the outside host.
func withQueue(o *freeswitch.Options) {
	o.Configurations = fmt.Sprintf(`<configuration name="callcenter.conf">
		<settings><param name="odbc-dsn" value=%q/></settings>
		<queues><queue name="help"><param name="strategy" value="longest-idle-agent"/>
			<param name="discard-abandoned-after" value="1"/>
			<param name="moh-sound" value="tone_stream://%%(1000,0,300);loops=-1"/></queue></queues>
		<agents><agent name="agent" type="callback" contact="sofia/external/agent@%s:5064" wrap-up-time="0"/></agents>
		<tiers><tier agent="agent" queue="help"/></tiers></configuration>`, o.Core["core-db-dsn"], pair.OutsideHost)
	o.PublicDialplan += `<extension name="help"><condition field="destination_number" expression="^help$">
		<action application="answer"/><action application="callcenter" data="help"/></condition></extension>`
}

type queuePhones struct{ caller, agent *phone.Phone }

func newQueuePhones(t *testing.T, p *pair.Pair) queuePhones {
	return queuePhones{
		caller: p.Phone(t, phone.Options{Server: pair.Floating + ":5080", User: "caller", Tone: pair.CallerTone}),
		agent:  p.Phone(t, phone.Options{Server: pair.Floating + ":5080", User: "agent", Port: 5064}),
	}
}

// serve has the agent take the call, and then both hang up.
func (q queuePhones) serve(t *testing.T, master *pair.Node, call *phone.Session) {
	t.Helper()
	master.FreeSWITCH.API(t, "callcenter_config agent set status agent Available")
	answered := q.agent.Incoming(t)
	answered.Answer(t)
	answered.WaitHears(t, pair.CallerTone)
	call.Hangup(t)
	answered.WaitEnded(t)
}

func awaitCallCenter(t *testing.T, n *pair.Node, loaded bool) {
	t.Helper()
	rig.Eventually(t, fmt.Sprintf("mod_callcenter on %s is loaded: %t", n.Address, loaded), func() bool {
		return n.FreeSWITCH.API(t, "module_exists mod_callcenter") == fmt.Sprint(loaded)
	})
}

func TestOnlyTheMasterServesTheQueue(t *testing.T) {
	p, _ := startIdle(t, liveTable, func(o *freeswitch.Options) {
		withQueue(o)
		o.Modules = []string{"mod_callcenter"}
	})
	phones := newQueuePhones(t, p)

	for _, master := range []*pair.Node{p.A, p.B, p.A} {
		awaitCallCenter(t, p.Other(master), false)
		awaitCallCenter(t, master, true)
		for range 3 {
			phones.serve(t, master, phones.caller.Call(t, "help"))
		}

		rig.Eventually(t, "the calls have ended", func() bool { return master.Legs(t) == 0 })
		master.Do(t, "ha", "switchover")
		p.Settle(t, p.Other(master))
	}
}

func TestAStandbyThatRestartsAbandonsNoQueueCaller(t *testing.T) {
	for name, c := range map[string]struct {
		keys     string
		autoload []string
	}{
		"loaded by pbxmate":    {keys: "master_modules = [\"mod_callcenter\"]\n"},
		"loaded by FreeSWITCH": {autoload: []string{"mod_callcenter"}},
	} {
		t.Run(name, func(t *testing.T) {
			p, _ := startIdle(t, liveTable+c.keys, func(o *freeswitch.Options) {
				withQueue(o)
				o.Modules = c.autoload
			})
			awaitCallCenter(t, p.A, true)
			phones := newQueuePhones(t, p)
			waiting := phones.caller.Call(t, "help")
			waiting.WaitHears(t, 300)

			p.B.FreeSWITCH.Restart(t)
			p.Settle(t, p.A)
			awaitCallCenter(t, p.B, false)
			phones.serve(t, p.A, waiting)
		})
	}
}

func TestAnAgentWhoseCallWasRecoveredIsOfferedNoOther(t *testing.T) {
	p, db := startIdle(t, liveTable+"master_modules = [\"mod_callcenter\"]\n", withQueue)
	awaitCallCenter(t, p.A, true)
	p.A.FreeSWITCH.API(t, "callcenter_config agent set status agent Available")
	phones := newQueuePhones(t, p)
	first := phones.caller.Call(t, "help")
	answered := phones.agent.Incoming(t)
	answered.Answer(t)
	answered.WaitHears(t, pair.CallerTone)
	second := phones.caller.Call(t, "help")
	pair.AgeCalls()
	rig.Eventually(t, "each leg has its row", func() bool {
		var rows int
		rig.Must(t, db.DB.QueryRow("SELECT count(*) FROM recovery").Scan(&rows))
		return rows == 3
	})

	p.A.FreeSWITCH.Kill()
	p.B.Await(t, election.Master)
	pair.Throughout(t, 8*time.Second, "the agent's phone does not ring", func() bool { return len(phones.agent.Rings()) == 0 })
	answered.WaitHears(t, pair.CallerTone)
	first.Hangup(t)
	phones.serve(t, p.B, second)
}

func TestAStandbyThatRestartsForgetsNoLimit(t *testing.T) {
	p, _ := startIdle(t, liveTable+"master_modules = [\"mod_db\"]\n", func(o *freeswitch.Options) {
		o.Configurations = fmt.Sprintf(`<configuration name="db.conf"><settings><param name="odbc-dsn" value=%q/></settings></configuration>`,
			o.Core["core-db-dsn"])
		o.PublicDialplan += `<extension name="limited"><condition field="destination_number" expression="^limited$">
			<action application="limit" data="db trunk a 5"/><action application="answer"/><action application="park"/></condition></extension>`
	})
	rig.Eventually(t, "mod_db is loaded", func() bool { return p.A.FreeSWITCH.API(t, "module_exists mod_db") == "true" })
	p.Phone(t, phone.Options{Server: pair.Floating + ":5080", User: "caller"}).Call(t, "limited")
	counted := func() bool { return p.A.FreeSWITCH.API(t, "limit_usage db trunk a") == "1" }

	p.B.FreeSWITCH.Restart(t)
	p.Settle(t, p.A)
	if !counted() {
		t.Error("the call is no longer counted")
	}

	// This is what doctor warns of.
	p.B.FreeSWITCH.Modules = []string{"mod_db"}
	p.B.FreeSWITCH.Restart(t)
	rig.Eventually(t, "a standby that loads mod_db forgets the call", func() bool { return !counted() })
}

func TestTheStandbyUnregistersNoPhone(t *testing.T) {
	p, db := startIdle(t, liveTable, func(o *freeswitch.Options) {
		o.Users = map[string][]string{"a.test": {"201"}}
		for key, value := range map[string]string{
			"all-reg-options-ping": "true", "unregister-on-options-fail": "true",
			"ping-mean-interval": "2", "ping-thread-frequency": "1",
		} {
			o.Profile[key] = value
		}
	})
	user := p.Phone(t, phone.Options{Server: pair.Floating + ":5060", Domain: "a.test", User: "201", Password: freeswitch.Password})
	user.Register(t)

	registered := func() bool {
		var rows int
		rig.Must(t, db.DB.QueryRow("SELECT count(*) FROM sip_registrations WHERE ping_status = 'Reachable'").Scan(&rows))
		return rows == 1
	}
	rig.Eventually(t, "the phone is registered", registered)
	pair.Throughout(t, 6*time.Second, "the phone is registered", registered)

	// Its profiles run before its event socket does, so only this setting keeps it quiet from the start.
	p.B.FreeSWITCH.Profile["profile-standby"] = "true"
	p.B.FreeSWITCH.Restart(t)
	pair.Throughout(t, 4*time.Second, "the phone is registered", registered)
	if strings.Contains(p.B.FreeSWITCH.Log(), "Ping to sip user") {
		t.Error("the standby pinged the phone")
	}

	p.Settle(t, p.A)
	p.A.Do(t, "ha", "switchover")
	p.Settle(t, p.B)
	user.Register(t)
}

// startRegistrar answers each REGISTER and OPTIONS on port 5066 of the outside host with 200, and counts the former.
func startRegistrar(t *testing.T, p *pair.Pair) *atomic.Int64 {
	t.Helper()
	socket, err := inside.Namespace(p.Outside.Namespace, func() (net.PacketConn, error) {
		return net.ListenPacket("udp", pair.OutsideHost+":5066")
	})
	rig.Must(t, err)
	t.Cleanup(func() { _ = socket.Close() })

	registers := new(atomic.Int64)
	go func() {
		for packet := make([]byte, 4096); ; {
			size, from, err := socket.ReadFrom(packet)
			if err != nil {
				return
			}
			line, headers, _ := strings.Cut(string(packet[:size]), "\r\n")
			if strings.HasPrefix(line, "REGISTER") {
				registers.Add(1)
			}
			_, _ = socket.WriteTo([]byte("SIP/2.0 200 OK\r\n"+headers), from)
		}
	}()
	return registers
}

func TestANewMasterCallsThroughItsGatewaysAtOnce(t *testing.T) {
	gateways := map[string]string{
		"registering": `<param name="username" value="u"/><param name="password" value="p"/>
			<param name="register-proxy" value="` + pair.OutsideHost + `:5066"/>`,
		"pinged": `<param name="register" value="false"/><param name="ping" value="5"/>`,
	}
	freeswitch.Binary(t)
	p := pair.New(t)
	registers := startRegistrar(t, p)
	carrier := p.Phone(t, phone.Options{Server: pair.Floating + ":5080", User: "carrier", Port: 5062})
	caller := p.Phone(t, phone.Options{Server: pair.Floating + ":5080", User: "caller"})

	options := pair.Options(p.StartDatabase(t))
	for name, params := range gateways {
		options.Gateways += fmt.Sprintf(`<gateway name=%q><param name="proxy" value="%s:5062"/>%s</gateway>`, name, pair.OutsideHost, params)
		options.PublicDialplan += fmt.Sprintf(`<extension name=%[1]q><condition field="destination_number" expression="^%[1]s$">
			<action application="bridge" data="sofia/gateway/%[1]s/carrier"/></condition></extension>`, name)
	}
	p.StartFreeSWITCH(t, options)
	p.Start(t, liveTable)
	time.Sleep(7 * time.Second) // for the standby's first ping

	for _, master := range []*pair.Node{p.B, p.A} {
		before := registers.Load()
		p.Other(master).FreeSWITCH.Kill()
		master.Await(t, election.Master)
		time.Sleep(time.Until(master.Status(t).Since.Add(time.Second)))

		for name := range gateways {
			if status := master.FreeSWITCH.API(t, "sofia xmlstatus gateway "+name); !strings.Contains(status, "<status>UP<") {
				t.Fatalf("a second after the promotion, a gateway is down:\n%s", status)
			}
		}
		for name := range gateways {
			call := caller.Dial(t, name)
			carrier.Incoming(t).Answer(t)
			call.WaitAnswered(t)
			call.Hangup(t)
		}
		if registers.Load() == before {
			t.Error("the new master did not register")
		}

		p.Other(master).ReviveFreeSWITCH(t)
		p.Settle(t, master)
	}
}

func TestAProfileThatStaysWithTheStandbyGoesOnServing(t *testing.T) {
	const check = "[[ha.check]]\nsip = \"sip:127.0.0.1:%d\"\n"
	tables := strings.Replace(pair.Table, pair.Floating, "192.0.2.9", 1) + "profiles = [\"internal\"]\n"
	p, _ := startIdle(t, tables+fmt.Sprintf(check, 5060), func(o *freeswitch.Options) {
		o.Host = "127.0.0.1"
		delete(o.Profile, "track-calls")
	})
	dial := func(port, number string) *phone.Session {
		return phone.New(t, phone.Options{Namespace: p.B.Namespace, Server: "127.0.0.1:" + port, User: "local"}).Dial(t, number)
	}

	rig.Eventually(t, "the profile that moves is paused", func() bool { return dial("5060", "201").Status(t) == 503 })
	undisturbed(t, p, p.A)
	dial("5080", "music").WaitAnswered(t)
}
