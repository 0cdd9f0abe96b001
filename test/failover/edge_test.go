package failover

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/phone"
	"pbxmate/test/rig/postgres"
)

const edgeTables = `
[edge]
listen = ["udp:192.0.2.10:5070"]
secret = "the same on both nodes"

[[pbx]]
address = "sip:192.0.2.10:5080"

[[trunk]]
name = "acme"
domain = "192.0.2.20"
username = "acct"
password = "s3cret"
register = true
`

func startCarrier(t *testing.T, p *pair.Pair) (accepted func(method string) int, process *rig.Process) {
	t.Helper()
	process = rig.Start(t, p.Outside.Command(rig.Kamailio(t, "testdata/carrier.cfg")...))
	process.WaitFor(t, "Listening on")
	return func(method string) int {
		vias := regexp.MustCompile("accepted "+method+" from "+pair.Floating+".*").FindAllString(process.Output(), -1)
		slices.Sort(vias)
		return len(slices.Compact(vias)) // a retransmission has the same one
	}, process
}

func TestOnlyTheMasterRegisters(t *testing.T) {
	t.Parallel()
	p := pair.New(t)
	accepted, _ := startCarrier(t, p)
	p.Start(t, pair.Table+edgeTables)
	for i, master := range []*pair.Node{p.A, p.B, p.A} {
		rig.Eventually(t, "the new master has registered", func() bool { return accepted("REGISTER") > i })
		p.Settle(t, master)
		if got := accepted("REGISTER"); got != i+1 {
			t.Fatalf("%d promotions led to %d registrations", i+1, got)
		}
		master.Do(t, "ha", "switchover")
	}
}

// overAndBack fails over by a crash, and back by a cut link. It calls check with each new master.
func overAndBack(t *testing.T, p *pair.Pair, db *postgres.Server, legs int, check func(master *pair.Node)) {
	t.Helper()
	pair.AgeCalls()
	p.A.AwaitTracked(t, db, legs)
	p.A.FreeSWITCH.Kill()
	p.B.AwaitTracked(t, db, legs)
	check(p.B)
	p.A.ReviveFreeSWITCH(t)
	p.Settle(t, p.B)
	p.B.Cut(t)
	p.A.AwaitTracked(t, db, legs)
	p.B.Restore(t)
	check(p.A)
}

func TestCallsThroughTheEdgeSurvive(t *testing.T) {
	freeswitch.Binary(t)
	p := pair.New(t)
	db := p.StartDatabase(t)
	accepted, carrier := startCarrier(t, p)
	options := pair.Options(db)
	options.PublicDialplan += `<extension name="out"><condition field="destination_number" expression="^5550100$">
		<action application="bridge" data="sofia/external/5550100@192.0.2.10:5070"/></condition></extension>`
	p.StartFreeSWITCH(t, options)
	p.Start(t, liveTable+edgeTables)

	user := p.Phone(t, phone.Options{Server: pair.Floating + ":5080", User: "201", Tone: pair.CallerTone})
	far := p.Phone(t, phone.Options{Server: pair.OutsideHost + ":5060", User: "5550100", Port: 5062, Tone: pair.CalleeTone})
	calls := make([]pair.BridgedCall, 2)
	for i := range calls {
		calls[i] = pair.BridgedCall{Caller: user.Dial(t, "5550100"), Callee: far.Incoming(t)}
		calls[i].Callee.Answer(t)
	}
	inbound := far.Call(t, "music")
	overAndBack(t, p, db, 5, func(*pair.Node) {
		pair.AwaitAudio(t, calls...)
		inbound.WaitHears(t, pair.CalleeTone)
	})

	calls[0].Caller.Hangup(t)
	calls[0].Callee.WaitEnded(t)
	calls[1].Callee.Hangup(t)
	calls[1].Caller.WaitEnded(t)
	p.A.FreeSWITCH.API(t, "hupall")
	inbound.WaitEnded(t)
	if byes := accepted("BYE"); byes != 2 || strings.Contains(carrier.Output(), "refused") {
		t.Errorf("the carrier accepted %d of 2 BYEs, or refused a request", byes)
	}
	p.A.AwaitTracked(t, db, 0)
}
