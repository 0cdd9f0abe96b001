package trunk

import (
	"fmt"
	"strings"
	"testing"

	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/phone"
)

const fraudTables = `called_format = "e164"
[[route]]
prefix = ""
trunks = ["acme"]
[[route]]
prefix = "911"
exact = true
emergency = true
trunks = ["acme"]
[[budget]]
name = "abroad"
when = '$called(abroad) == "yes" or $called(kind) == ""'
per = "$user"
max_calls = 2
action = "lock"
`

// As FusionPBX does, this sends the company's number for every extension.
const fraudDialplan = `
<extension name="local"><condition field="destination_number" expression="^(20\d)$">
	<action application="bridge" data="user/$1@${domain_name}"/></condition></extension>
<extension name="out"><condition>
	<action application="set" data="effective_caller_id_number=12125550100"/>
	<action application="bridge" data="sofia/gateway/pbxmate/${destination_number}"/></condition></extension>`

func (s *site) do(t *testing.T, args ...string) string {
	t.Helper()
	output, err := s.Command(t, args...)
	if err != nil {
		t.Fatalf("%q: %v\n%s", args, err, output)
	}
	return output
}

func TestAStolenExtensionIsStoppedAtItsBudget(t *testing.T) {
	freeswitch.Binary(t)
	t.Parallel()
	pbxPort := rig.FreePort(t)
	s := newSite(t, plainLink, pbxPort, "")
	tables := strings.Replace(s.tables, "[edge]", "[edge]\ncountry = \"US\"", 1) + fraudTables
	s.Configure(t, tables+"[freeswitch]\npassword = \"unused\"\n[user_header]\n")
	hooks := strings.NewReplacer("<include>", "", "</include>", "").Replace(s.do(t, "dialplan"))
	s.Reload(t, tables)

	fs := freeswitch.Start(t, freeswitch.Options{
		Host: pbxHost, ExternalPort: pbxPort, Users: map[string][]string{"acme.test": {"201", "202"}},
		Dialplan: hooks + fraudDialplan,
		Gateways: fmt.Sprintf(`<gateway name="pbxmate"><param name="proxy" value=%q/><param name="register" value="false"/>
			<param name="caller-id-in-from" value="true"/></gateway>`, s.edge),
	})
	extension := func(user string) *phone.Phone {
		p := phone.New(t, phone.Options{Server: fs.Internal(), Domain: "acme.test", User: user, Password: freeswitch.Password})
		p.Register(t)
		return p
	}
	thief, colleague := extension("201"), extension("202")

	// FreeSWITCH passes a phone's second copy on as X-Pbxmate-User-1, which means nothing to the edge.
	const forged = "x-pbxmate-user: 202@acme.test"
	connect := func(from *phone.Phone, number string, to *phone.Phone, want string) (caller, callee *phone.Session) {
		t.Helper()
		caller, callee = from.Dial(t, number, forged, "X-Pbxmate-User: 203@acme.test"), to.Incoming(t)
		callee.Answer(t)
		caller.WaitAnswered(t)
		if invite := callee.Received(); !strings.Contains(invite, want) || strings.Contains(strings.ToLower(invite), "pbxmate-user:") {
			t.Fatalf("want %s without the user's header:\n%s", want, invite)
		}
		return caller, callee
	}
	refused := func() {
		t.Helper()
		if status := thief.Dial(t, "011442079460000", forged).Status(t); status != 403 {
			t.Fatalf("the thief got %d", status)
		}
	}

	local, _ := connect(thief, "202", colleague, "sip:201@")
	local.Hangup(t)
	emergency, _ := connect(thief, "911", s.outside, "sip:911@")
	honest, _ := connect(colleague, "01133142685300", s.outside, "sip:+33142685300@")
	first, firstFar := connect(thief, "011442079460000", s.outside, "sip:+442079460000@")
	s.Restart(t) // the calls still count, and can be ended
	ringing, ringingFar := thief.Dial(t, "00442079460001"), s.outside.Incoming(t)
	ringing.WaitRinging(t)

	for range 20 {
		refused()
	}
	for _, leg := range []*phone.Session{first, firstFar, ringing, ringingFar} {
		leg.WaitEnded(t)
	}
	s.kamailio.WaitFor(t, "authenticated BYE")

	s.Restart(t)
	refused()
	rig.WantText(t, s.do(t, "budget", "list"), "201@acme.test  0/2    2", "locked: max_calls", "202@acme.test  1/2    1")
	connect(thief, "911", s.outside, "sip:911@")
	second, secondFar := connect(colleague, "+33142685300", s.outside, "sip:+33142685300@")
	if emergency.Ended() || honest.Ended() {
		t.Fatal("an innocent call was ended")
	}

	rig.WantText(t, s.do(t, "hangup", "--caller", "202"), "Calls ended: 2")
	for _, leg := range []*phone.Session{honest, second, secondFar} {
		leg.WaitEnded(t)
	}
	s.do(t, "budget", "clear", "abroad", "201@acme.test")
	last, lastFar := connect(thief, "011442079460000", s.outside, "sip:+442079460000@")
	rig.WantText(t, s.do(t, "hangup", "--trunk", "acme"), "Calls ended: 1", "Emergency calls left up")
	last.WaitEnded(t)
	lastFar.WaitEnded(t)
	if log := s.Output(); strings.Contains(log, "BYE failed") {
		t.Error(log)
	}
}

func TestMaxDurationEndsCallsBothWaysAfterARestart(t *testing.T) {
	t.Parallel()
	pbxPort := rig.FreePort(t)
	s := newSite(t, plainLink, pbxPort, "max_duration = \"4s\"\n")
	pbx := phone.New(t, phone.Options{Host: pbxHost, Port: pbxPort, Server: s.edge, User: "201"})

	out, outFar := pbx.Dial(t, "15550100"), s.outside.Incoming(t)
	outFar.Answer(t)
	inFar, in := s.outside.Dial(t, "201"), pbx.Incoming(t)
	in.Answer(t)
	out.WaitHears(t, 700)
	inFar.WaitHears(t, 440)

	s.Restart(t)
	for _, leg := range []*phone.Session{out, outFar, in, inFar} {
		leg.WaitEnded(t)
	}
	s.waitCalls(t, 0)
	if log := s.Output(); strings.Count(log, "reason=max_duration") != 2 {
		t.Error(log)
	}
}
