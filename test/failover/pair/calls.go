package pair

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/phone"
	"pbxmate/test/rig/postgres"
)

// The tones that the two ends of a Call speak.
const (
	CallerTone = 900
	CalleeTone = 600
)

// StartDatabase runs PostgreSQL on the outside host.
func (p *Pair) StartDatabase(t testing.TB, settings ...string) *postgres.Server {
	t.Helper()
	return postgres.Start(t, postgres.Options{Namespace: p.Outside.Namespace, Host: OutsideHost, Settings: settings})
}

// Options are those that the manual gives for FreeSWITCH. An outside call to "callee" rings port 5062 of the outside host.
func Options(db *postgres.Server) freeswitch.Options {
	dsn := fmt.Sprintf("pgsql://hostaddr=%s port=%d dbname=postgres user=postgres connect_timeout=2", db.Host, db.Port)
	return freeswitch.Options{
		Host: Floating, InternalPort: 5060, ExternalPort: 5080, SocketPort: 8021,
		Core:    freeswitch.Params{"core-db-dsn": dsn, "switchname": "pair", "rtp-start-port": "16384", "rtp-end-port": "32768"},
		Profile: freeswitch.Params{"track-calls": "true", "odbc-dsn": dsn},
		PublicDialplan: `<extension name="callee"><condition field="destination_number" expression="^callee$">
			<action application="bridge" data="sofia/external/callee@` + OutsideHost + `:5062"/></condition></extension>
			<extension name="music"><condition field="destination_number" expression="^music$">
			<action application="answer"/><action application="playback" data="tone_stream://%(1000,0,` + strconv.Itoa(CalleeTone) + `);loops=-1"/>
			</condition></extension>`,
	}
}

// StartFreeSWITCH runs it on both nodes. Call it before Start.
func (p *Pair) StartFreeSWITCH(t testing.TB, options freeswitch.Options) {
	t.Helper()
	for _, node := range []*Node{p.A, p.B} {
		options.Namespace = node.Namespace
		node.FreeSWITCH = freeswitch.Start(t, options)
	}
}

// ReviveFreeSWITCH waits until it has ended, and starts it again as systemd would.
func (n *Node) ReviveFreeSWITCH(t testing.TB) {
	t.Helper()
	rig.Eventually(t, "FreeSWITCH on "+n.Address+" has ended", n.FreeSWITCH.Exited)
	n.FreeSWITCH.Restart(t)
}

// Legs counts FreeSWITCH's sessions.
func (n *Node) Legs(t testing.TB) (legs int) {
	t.Helper()
	for line := range strings.Lines(n.FreeSWITCH.API(t, "status")) {
		if strings.Contains(line, "session(s) - peak") {
			_, _ = fmt.Sscan(line, &legs)
		}
	}
	return legs
}

// Phone is a phone on the outside host.
func (p *Pair) Phone(t testing.TB, options phone.Options) *phone.Phone {
	t.Helper()
	options.Namespace, options.Host = p.Outside.Namespace, OutsideHost
	return phone.New(t, options)
}

// BridgedCall is two legs that FreeSWITCH has bridged.
type BridgedCall struct{ Caller, Callee *phone.Session }

// Calls makes bridged calls through the floating address.
func (p *Pair) Calls(t testing.TB, count int) []BridgedCall {
	t.Helper()
	caller := p.Phone(t, phone.Options{Server: Floating + ":5080", User: "caller", Tone: CallerTone})
	callee := p.Phone(t, phone.Options{Server: Floating + ":5080", User: "callee", Tone: CalleeTone, Port: 5062})
	calls := make([]BridgedCall, count)
	for i := range calls {
		calls[i] = BridgedCall{caller.Dial(t, "callee"), callee.Incoming(t)}
		calls[i].Callee.Answer(t)
		calls[i].Caller.WaitAnswered(t)
	}
	return calls
}

// AgeCalls lets new calls become recoverable. FreeSWITCH takes a recovered call's CSeq from a clock
// that ticks every two seconds, and a phone ignores a number that it has seen.
func AgeCalls() { time.Sleep(2 * time.Second) }

// AwaitAudio waits until each end of each call has heard a fifth of a second of the other, counted from now.
func AwaitAudio(t testing.TB, calls ...BridgedCall) {
	t.Helper()
	const window = phone.SampleRate / 5
	var hearing []func() bool
	for _, call := range calls {
		for end, tone := range map[*phone.Session]int{call.Caller: CalleeTone, call.Callee: CallerTone} {
			from := len(end.Samples())
			hearing = append(hearing, func() bool {
				heard := end.Samples()[from:]
				return len(heard) >= window && phone.HasTone(heard[len(heard)-window/10:], tone)
			})
		}
	}
	for _, hears := range hearing {
		rig.Eventually(t, "each phone hears the other", hears)
	}
}

// AwaitTracked waits until the database holds exactly so many legs, all of this node's FreeSWITCH.
// FreeSWITCH writes in batches, so a leg's row may be there before it shows the bridge (flag 4).
func (n *Node) AwaitTracked(t testing.TB, db *postgres.Server, legs int) {
	t.Helper()
	runtime := n.FreeSWITCH.API(t, "global_getvar core_uuid")
	rig.Eventually(t, fmt.Sprintf("the database tracks %d legs on %s", legs, n.Address), func() bool {
		var all, ours, callees, bridges int
		rig.Must(t, db.DB.QueryRow(`SELECT count(*), count(*) FILTER (WHERE runtime_uuid = $1),
			count(*) FILTER (WHERE metadata ~ '</state>\s*<direction>outbound'),
			count(*) FILTER (WHERE metadata ~ '<flags>[^<]*;4=') FROM recovery`, runtime).Scan(&all, &ours, &callees, &bridges))
		return all == legs && ours == legs && bridges == callees
	})
}

// AwaitBridged waits until the node's kernel is ready to carry, or is carrying, exactly so many calls.
func (n *Node) AwaitBridged(t testing.TB, calls int) {
	t.Helper()
	rig.Eventually(t, fmt.Sprintf("%s has %d calls in the kernel", n.Address, calls), func() bool { return n.Status(t).Bridge.Calls == calls })
}
