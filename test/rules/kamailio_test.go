package rules_test

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pbxmate/sipedge/rules/template"
	"pbxmate/sipedge/rules/variable"
	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
)

const comparedSDP = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 4000 RTP/AVP 0 8\r\n"

// comparedMessages lack only Via, Call-ID and Content-Length.
var comparedMessages = []struct{ head, body string }{
	{`INVITE sip:+4930123456@edge.example:5070;transport=tcp;user=phone SIP/2.0
From: "Alice \"Al\" Smith" <sip:1001@pbx.example:5080;x=y>;tag=a1;other
To: Bob <sip:004930123456@carrier.example>
CSeq: 4711 INVITE
Contact: <sip:1001@10.0.0.1:5080>;expires=60
User-Agent: FreeSWITCH-mod_sofia/1.10.12
P-Asserted-Identity: "Alice" <sip:+15551001@pbx.example>, <tel:+15551001>
P-Preferred-Identity: "Preferred" <sip:2002@preferred.example>
Remote-Party-ID: "Party" <sip:3003@party.example>;party=calling;screen=yes
Diversion: <sip:4004@diverted.example>;reason=unconditional;privacy=off;counter=2
Diversion: <sip:5005@earlier.example>;reason=no-answer
X-Many: one
x-many: two, three
X-MANY:   four
X-Params: a=1;b="two";c
Content-Type: application/sdp`, comparedSDP},
	{`MESSAGE sip:edge.example;transport=tls SIP/2.0
f: sip:anonymous@anonymous.invalid;tag=b2
t: sip:100@edge.example
CSeq: 1 MESSAGE
m: <sip:x@10.0.0.1>
s: compact
X-Many: only
c: text/plain;charset=UTF-8`, "hello"},
	{`REFER sips:*72%23@[2001:db8::1] SIP/2.0
From: Plain Name <sip:user:secret@[2001:db8::2]:5062>;tag=c3
To: "" <sip:*72%23@edge.example>;tag=d4
CSeq: 2147483647 REFER
Refer-To: <sip:200@pbx.example?Replaces=abc%3Bto-tag%3D1>
Diversion: "Desk" <tel:+15554004>;reason="user-busy"`, ""},
	{`INVITE tel:+15551234;phone-context=example.com SIP/2.0
From: <tel:+15559999>;tag=e5
To: "Müller, J." <sip:+15551234;npdi;rn=+1555000@edge.example;user=phone>
CSeq: 2 INVITE
P-Asserted-Identity: <tel:+15559999>`, ""},
	{`SIP/2.0 486 Busy Here
From: "Alice" <sip:1001@pbx.example>;tag=f6
To: <sip:200@carrier.example>;tag=g7
CSeq: 9 INVITE
User-Agent: Carrier/2
X-Many: first
X-Many: second`, ""},
	{`SIP/2.0 183 Session Progress
From: <sip:1001@pbx.example>;tag=h8
To: <sip:200@carrier.example>;tag=i9
CSeq: 10 INVITE
Contact: "Gateway" <sip:gw@198.51.100.1;transport=udp>
Content-Type: application/sdp`, comparedSDP},
}

var comparedForms = []string{
	"$hdr(X-Many)", "$(hdr(X-Many)[0])", "$(hdr(X-Many)[1])", "$(hdr(X-Many)[2])", "$(hdr(X-Many)[3])", "$(hdr(X-Many)[-1])",
	"$(hdr(X-Many)[-2])", "$(hdr(X-Many)[*])", "$hdrc(X-Many)", "$hdr(Subject)", "$hdr(From)", "$hdr(Absent)", "$avp(account)", "$avp(s:account)", "$avp(unset)",
	"$(ci{s.len})", "$(fd{s.toupper})", "$(rm{s.tolower})", "$(fU{s.strip,2})", "$(fU{s.striptail,1})", "$(fU{s.substr,1,2})",
	"$(fU{s.substr,2,0})", "$(fU{s.substr,-3,2})", "$(fd{s.select,0,.})", "$(fd{s.select,-1,.})", "$(fU{s.replace,0,zero})", "$(tU{s.numeric})",
	"$(tU{s.unescape.user})", "$(fu{uri.user})", "$(tu{uri.host})", "$(hdr(P-Preferred-Identity){nameaddr.uri})",
	"$(hdr(P-Preferred-Identity){nameaddr.name}{s.trim})", "$(pn{s.unquote})", "$(hdr(X-Params){param.value,b})", "$(ua{s.trim})",
	`$(tU{re.subst,/^00([0-9]{2})(.*)/+\1-\2/})`, "$(fU{re.subst,/0/x/g})", "$(fU{s.strip,1}{s.len})",
}

// notCompared are this program's own.
var notCompared = regexp.MustCompile(`^\$(direction|trunk|pbx|tenant|user|called.*|calling.*|lookup|geoip.*)$`)

func TestVariablesAgreeWithKamailio(t *testing.T) {
	t.Parallel()
	forms := slices.Concat(slices.DeleteFunc(variable.Names(), notCompared.MatchString), comparedForms)
	socket := netip.AddrPortFrom(loopback, uint16(rig.FreePort(t)))
	kamailio := startKamailio(t, socket, forms)
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(socket))
	rig.Must(t, err)
	defer func() { _ = conn.Close() }()

	for n, sample := range comparedMessages {
		id := "compared-" + strconv.Itoa(n)
		start, headers, _ := strings.Cut(sample.head, "\n")
		text := strings.ReplaceAll(fmt.Sprintf("%s\nVia: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK%d\nCall-ID: %s\n%s\nContent-Length: %d\n\n",
			start, n, id, headers, len(sample.body)), "\n", "\r\n") + sample.body
		rig.Eventually(t, "Kamailio has read "+id, func() bool {
			if !strings.Contains(kamailio.Output(), "@@"+id) {
				_, _ = conn.Write([]byte(text)) // it may not listen yet
			}
			return strings.Contains(kamailio.Output(), "@@"+id+" end")
		})
		theirs := map[string]string{}
		for _, line := range regexp.MustCompile(`(?s)@@`+id+` (\d+) (\d+) \[(.*?)\]@@`).FindAllStringSubmatch(kamailio.Output(), -1) {
			index, _ := strconv.Atoi(line[1])
			if _, seen := theirs[forms[index]]; seen {
				continue
			}
			theirs[forms[index]] = strings.ReplaceAll(line[3], "<null>", "")
			seconds, _ := strconv.ParseInt(line[2], 10, 64)
			message, err := sip.Parse(text)
			rig.Must(t, err)
			scope := variable.Scope{
				Message: message, Request: message, Socket: socket, Now: time.Unix(seconds, 0),
				Source:     sip.Endpoint{Transport: sip.UDP, Addr: conn.LocalAddr().(*net.UDPAddr).AddrPort()},
				Attributes: variable.Attributes{{Name: "account", Value: "old"}, {Name: "account", Value: "new"}},
			}
			scope.URI, _ = sip.ParseURI(message.URI)
			if message.IsRequest() {
				scope.NextHop, _ = sip.ParseURI(comparedNextHop)
			}
			parsed, err := template.Text(forms[index])
			rig.Must(t, err)
			if ours := parsed.Render(&scope); ours != theirs[forms[index]] {
				t.Errorf("%s: %s is %q, and in Kamailio %q", start, forms[index], ours, theirs[forms[index]])
			}
		}
		if len(theirs) != len(forms) {
			t.Errorf("%s: Kamailio gave %d of %d values", start, len(theirs), len(forms))
		}
	}
}

const comparedNextHop = "sip:gateway.example:5062;transport=tcp"

func startKamailio(t *testing.T, socket netip.AddrPort, forms []string) *rig.Process {
	var lines strings.Builder
	for i, form := range forms {
		fmt.Fprintf(&lines, "xlog(\"L_ALERT\", \"@@$ci %d $Ts [%s]@@\\n\");\n", i, strings.ReplaceAll(form, `\`, `\\`))
	}
	dir := t.TempDir()
	config := rig.WriteFile(t, dir, "kamailio.cfg", fmt.Sprintf(`#!KAMAILIO
debug=-1
children=1
disable_tcp=yes
auto_aliases=no
dns=no
rev_dns=no
listen=udp:%s
loadmodule "pv.so"
loadmodule "xlog.so"
loadmodule "textops.so"
route[SHOW] {
$avp(account) = "old";
$avp(account) = "new";
%sxlog("L_ALERT", "@@$ci end\n");
}
request_route { $du = %q; route(SHOW); drop; }
reply_route { route(SHOW); drop; }
`, socket, &lines, comparedNextHop))
	return rig.StartKamailio(t, config, "-m", "16", "-M", "8")
}

var loopback = netip.MustParseAddr("127.0.0.1")
