// Package features_test plays phones against a real FreeSWITCH and the real daemon.
package features_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/esl/features"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/phone"
	"pbxmate/test/rig/relay"
)

// What each one says, in hertz.
const (
	music    = 300
	bobSays  = 2000
	eveSays  = 2200
	secret   = 2600
	farewell = 2900
)

var (
	says = map[string]int{"201": 1000, "202": 1200, "203": 1600}
	bob  = phone.Party{Name: "Bob Caller", Number: "5550100"}
	eve  = phone.Party{Name: "Eve Caller", Number: "5550199"}
)

func colleague(number string) phone.Party { return phone.Party{Name: "User " + number, Number: number} }

// An outside caller dials DOMAIN-NUMBER, and asks in headers for the recording that a test needs.
const publicDialplan = `<extension name="inbound"><condition field="destination_number" expression="^(\w\.test)-(.+)$">
	<action application="set" data="domain_name=$1"/>
	<action application="transfer" data="$2 XML default"/>
</condition></extension>`

const officeDialplan = `
<X-PRE-PROCESS cmd="include" data="INCLUDE"/>
<extension name="record" continue="true">
	<condition field="${sip_h_X-Follow}" expression="true" break="never">
		<action application="set" data="recording_follow_transfer=true"/></condition>
	<condition field="${sip_h_X-Record}:${bridge_uuid}" expression="^(.+):$" break="never">
		<action application="record_session" data="'${url_decode($1)}'"/></condition>
	<condition field="${sip_h_X-Record-Callee}:${bridge_uuid}" expression="^(.+):$" break="never">
		<action application="export" data="nolocal:execute_on_answer=record_session ${url_decode($1)}"/>
		<action application="export" data="nolocal:record_stereo=true"/>
		<action application="export" data="nolocal:recording_follow_transfer=true"/>
		<anti-action application="unset" data="nolocal:execute_on_answer"/></condition>
	<condition field="${sip_h_X-Record-Again}:${bridge_uuid}" expression="^(.+):.+$" break="never">
		<action application="record_session" data="${url_decode($1)}"/></condition>
</extension>
<extension name="user"><condition field="destination_number" expression="^(20\d)$">
	<action application="set" data="hangup_after_bridge=true"/>
	<action application="export" data="domain_name=${domain_name}"/>
	<action application="bridge" data="{sip_h_X-Leg=${uuid}}user/$1@${domain_name}"/>
</condition></extension>
<extension name="ring group"><condition field="destination_number" expression="^300$">
	<action application="bridge" data="user/202@${domain_name},sofia/external/5550300@CARRIER,user/203@${domain_name}"/>
</condition></extension>
<extension name="user, then mobile"><condition field="destination_number" expression="^301$">
	<action application="bridge" data="user/202@${domain_name}|sofia/external/5550301@CARRIER"/>
</condition></extension>
<extension name="follow me"><condition field="destination_number" expression="^302$">
	<action application="export" data="domain_name=${domain_name}"/>
	<action application="unset" data="sip_h_X-Record"/>
	<action application="bridge" data="{loopback_bowout=false}loopback/201/default"/>
</condition></extension>
<extension name="menu"><condition field="destination_number" expression="^400$">
	<action application="answer"/>
	<action application="endless_playback" data="${hold_music}"/>
</condition></extension>
<extension name="silent menu"><condition field="destination_number" expression="^401$">
	<action application="answer"/>
	<action application="sleep" data="60000"/>
</condition></extension>
<extension name="outside"><condition field="destination_number" expression="^(555\d{4}|911)$">
	<action application="export" data="domain_name=${domain_name}"/>
	<action application="bridge" data="sofia/external/$1@CARRIER"/>
</condition></extension>
<extension name="not found"><condition><action application="respond" data="404"/></condition></extension>`

// pbx is a FreeSWITCH that the scenarios of one test use in turn.
type pbx struct {
	*freeswitch.Server
	owner *testing.T
}

func startPBX(t *testing.T) pbx {
	users := []string{"201", "202", "203"}
	return pbx{freeswitch.Start(t, freeswitch.Options{
		Users:          map[string][]string{"a.test": users, "b.test": users},
		PublicDialplan: publicDialplan,
		Profile:        freeswitch.Params{"track-calls": "true"},
		Globals:        map[string]string{"hold_music": fmt.Sprintf("tone_stream://L=60;%%(1000,0,%d)", music)},
		Modules:        []string{"mod_say_en", "mod_native_file", "mod_xml_cdr"},
		Configurations: `<configuration name="xml_cdr.conf"><settings><param name="log-dir" value=""/><param name="log-b-leg" value="true"/></settings></configuration>`,
	}), t}
}

// office is one scenario: its own daemon, dialplan and phones.
type office struct {
	*testing.T
	fs      pbx
	agent   *rig.Daemon
	relay   *relay.Relay
	carrier *phone.Phone // takes the calls to outside numbers

	isReplayed bool
}

func (p pbx) run(t *testing.T, name, tables string, scenario func(*office)) {
	t.Run(name, func(t *testing.T) {
		o := &office{T: t, fs: p, relay: relay.New(t, p.Socket(), tables)}
		logStart := len(p.Log())
		t.Cleanup(func() {
			if log := p.Log(); t.Failed() && testing.Verbose() {
				t.Log(log[min(logStart, len(log)):])
			}
			p.API(t, "hupall")
			rig.Eventually(t, "no call is left", func() bool { return strings.Contains(p.API(t, "status"), "\n0 session(s) - peak") })
		})
		o.carrier = phone.New(t, phone.Options{Server: p.External(), User: "carrier", Tone: bobSays})
		o.agent = rig.StartDaemon(t, o.tables(tables))
		include, err := o.agent.Command(t, "dialplan")
		rig.Must(t, err)
		o.install(include)
		o.waitConnected()
		scenario(o)
		if o.isReplayed {
			o.relay.Save()
		}
	})
}

func (o *office) tables(features string) string {
	return fmt.Sprintf("[log]\nlevel = \"debug\"\n[freeswitch]\naddress = %q\npassword = %q\n%s", o.relay.Addr(), freeswitch.Password, features)
}

func (o *office) install(include string) {
	path := rig.WriteFile(o, o.fs.Dir, "pbxmate.xml", include)
	o.fs.Dialplan = strings.NewReplacer("INCLUDE", path, "CARRIER", o.carrier.Addr()).Replace(officeDialplan)
	o.fs.Reload(o)
}

func (o *office) status() agent.Status {
	status, err := api.Get[agent.Status](context.Background(), o.agent.Client, "/v1/status")
	rig.Must(o, err)
	return status
}

func (o *office) waitConnected() {
	rig.Eventually(o, "the daemon is connected", func() bool { return o.status().FreeSWITCH.Connected })
}

func (o *office) restartAgent() {
	o.agent.Restart(o)
	o.waitConnected()
}

func (o *office) loseSocket() {
	before := o.status().FreeSWITCH.Connects
	o.relay.Cut()
	rig.Eventually(o, "the daemon connects again", func() bool { return o.status().FreeSWITCH.Connects > before })
}

// failOver leaves nothing but FreeSWITCH's database and files, as a move to another node does.
func (o *office) failOver() {
	time.Sleep(1500 * time.Millisecond) // FreeSWITCH writes its recovery rows late, and gives no sign when it has
	o.agent.Kill()
	o.fs.Restart(o.fs.owner)
	o.restartAgent()
	o.fs.API(o, "sofia recover")
}

// user registers the phone of "201" in a.test, or of "201@b.test".
func (o *office) user(extension string) *phone.Phone {
	number, domain, named := strings.Cut(extension, "@")
	if !named {
		domain = "a.test"
	}
	p := phone.New(o, phone.Options{Server: o.fs.Internal(), Domain: domain, User: number, Password: freeswitch.Password, Tone: says[number]})
	p.Register(o)
	return p
}

func (o *office) outsider(party phone.Party) *phone.Phone {
	tone := bobSays
	if party == eve {
		tone = eveSays
	}
	return phone.New(o, phone.Options{Server: o.fs.External(), User: party.Number, Name: party.Name, Tone: tone})
}

// callIn has an outside party call a user, who answers.
func (o *office) callIn(from phone.Party, to *phone.Phone, headers ...string) (outside, inside *phone.Session) {
	outside = o.outsider(from).Dial(o, to.Domain+"-"+to.User, headers...)
	inside = to.Incoming(o)
	outside.WaitRinging(o)
	inside.Answer(o)
	outside.WaitHears(o, to.Tone)
	return outside, inside
}

// hold waits until the daemon knows who is on the call, which on a busy machine it may not yet, and holds it.
func (o *office) hold(call *phone.Session) {
	o.Helper()
	o.waitTalking(call)
	call.Hold(o)
}

func (o *office) waitTalking(call *phone.Session) {
	o.Helper()
	rig.Eventually(o, "the daemon knows the call", func() bool {
		list, err := api.Get[features.Calls](context.Background(), o.agent.Client, "/v1/freeswitch/calls")
		rig.Must(o, err)
		return slices.ContainsFunc(list.Calls, func(c features.CallStatus) bool {
			own := slices.IndexFunc(c.Legs, func(leg features.Leg) bool { return leg.CallID == call.ID() })
			return own >= 0 && len(c.Legs) == 2 && !c.Legs[own].Holding && c.Legs[1-own].Party.Number == call.Display().Number
		})
	})
}

// onlyLeg is the UUID of the one leg that is up.
func (o *office) onlyLeg() string {
	list, err := api.Get[features.Calls](context.Background(), o.agent.Client, "/v1/freeswitch/calls")
	rig.Must(o, err)
	return list.Calls[0].Legs[0].UUID
}

// consult has a user dial a colleague, and returns both ends while it rings.
func (o *office) consult(from, to *phone.Phone) (dialled, ringing *phone.Session) {
	return from.Dial(o, to.User), to.Incoming(o)
}

func (o *office) shows(call *phone.Session, want phone.Party) {
	o.Helper()
	if got := call.Display(); got != want {
		o.Errorf("the phone shows %q, want %q", got, want)
	}
}

func (o *office) comesToShow(call *phone.Session, want phone.Party) {
	o.Helper()
	defer func() { o.shows(call, want) }()
	rig.Eventually(o, "the display is updated", func() bool { return call.Display() == want })
}

// command runs the command line, which must succeed.
func (o *office) command(args ...string) string {
	o.Helper()
	output, err := o.agent.Command(o, args...)
	if err != nil {
		o.Fatalf("pbxmate %q: %v\n%s", args, err, output)
	}
	return output
}

// listen lets this much more audio reach a phone.
func (o *office) listen(call *phone.Session, length time.Duration) {
	until := len(call.Samples()) + int(length.Seconds()*phone.SampleRate)
	rig.Eventually(o, "more audio has come", func() bool { return len(call.Samples()) >= until })
}

// replayed marks a scenario as one that CI replays. It must not depend on polling, or restart anything.
func (o *office) replayed() { o.isReplayed = true }

// post sends a request to the daemon's API, and notes it for the replay.
func post[Out, In any](o *office, path string, request In) (Out, error) {
	o.relay.AddStep(relay.Step{Path: path, Request: asJSON(o, request)})
	answer, err := api.Post[Out](context.Background(), o.agent.Client, path, request)
	o.relay.AddStep(relay.Step{Path: path, Answer: outcome(o, answer, err)})
	return answer, err
}
