package sip

import (
	"strings"
	"testing"

	sipgo "github.com/emiago/sipgo/sip"
	"pgregory.net/rapid"
)

var invite = strings.ReplaceAll(`INVITE sip:15550100@192.0.2.10:5070;user=phone SIP/2.0
Via: SIP/2.0/UDP 192.0.2.20:5060;branch=z9hG4bK-1;rport
Max-Forwards: 70
f: "Desk, \"A\" <1>" <sip:201@pbx.test;x=y>;tag=a1;p="q;tag=no"
t:sip:15550100@pbx.test
i: call@host
cseq  : 1 INVITE
Contact: <sip:pbx@[2001:db8::1]:5060;transport=tcp>;expires=5
Route: <sip:p1;lr>;outside=1
Refer-To: <sip:a@b?Replaces=1%3Bx>;p
Content-Type: application/sdp
l: 5

v=0
`, "\n", "\r\n")

func mustParse(t testing.TB, text string) *Message {
	t.Helper()
	m, err := Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestParseReadsAndWritesBackUnchanged(t *testing.T) {
	m := mustParse(t, invite)
	number, method := m.CSeq()
	contact, _ := m.Address(Contact).URI.Endpoint()
	for _, pair := range [][2]string{
		{m.String(), invite},
		{m.Address(From).Name(), `Desk, "A" <1>`},
		{m.Tag(From) + "|" + m.Tag(To), "a1|"},
		{m.Address(To).URI.Number(), "15550100"},
		{m.Header("call-id") + m.Header("r"), "call@host<sip:a@b?Replaces=1%3Bx>;p"},
		{m.TopVia().Branch(), "z9hG4bK-1"},
		{contact.String(), "tcp:[2001:db8::1]:5060"},
		{method, INVITE},
	} {
		if pair[0] != pair[1] || number != 1 {
			t.Errorf("got %q, want %q", pair[0], pair[1])
		}
	}
}

func TestParseTakesListsFoldsAndBareLineEnds(t *testing.T) {
	m := mustParse(t, "\r\nSIP/2.0 200\nv: SIP / 2.0 / UDP a : 1;branch=x,\n\tSIP/2.0/TCP [::1]\n"+
		"f: <tel:+1;a=b>\nt: b <sip:b>\ni: c\nCSeq: 4294967295\n BYE\nl: 1\n\nxtrailing")
	if vias := m.Values("Via"); len(vias) != 2 || m.TopVia().Port != 1 || m.Body != "x" || m.Get(CSeq) != "4294967295 BYE" {
		t.Errorf("got %s", m)
	}
}

func TestParseNamesWhatIsWrong(t *testing.T) {
	for want, edit := range map[string][2]string{
		"bad request URI":                 {"@192.0.2.10:5070", "@192.0.2.10:99999"},
		"unsupported SIP version":         {"phone SIP/2.0", "phone SIP/3.0"},
		"not a SIP message":               {"phone SIP/2.0", "phone HTTP/1.1"},
		"bad header line":                 {"application/sdp", "a\rX-Smuggled: 1"},
		"bad Via":                         {"SIP/2.0/UDP ", ""},
		"bad From":                        {`<1>" <`, `<1> <`},
		"bad Call-ID":                     {"call@host", "two words"},
		"bad CSeq":                        {"1 INVITE", "4294967296 INVITE"},
		"bad Max-Forwards":                {": 70", ": 256"},
		"bad Content-Length":              {"l: 5", "l: -5"},
		"missing To":                      {"t:sip", "x-t:sip"},
		"more than one Content-Length":    {"l: 5", "l: 5\r\nContent-Length: 0"},
		"no empty line after the headers": {"\r\n\r\nv=0", ""},
	} {
		if _, err := Parse(strings.Replace(invite, edit[0], edit[1], 1)); err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestAnyTextStaysText(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringOf(rapid.RuneFrom([]rune("a1 \r\n\t\x00\"\\<>@:;,%?#é"))).Draw(t, "text")
		m, _ := Parse(invite)
		headers := len(m.Headers)
		uri := URI{Scheme: "sip", User: EscapeUser(text), Host: "h"}
		m.Set(From, Address{Display: Quote(text), URI: uri, Params: ";tag=t"}.String())
		m.Add("Subject", text)
		back, err := Parse(m.String())
		if err != nil || len(back.Headers) != headers+1 || back.Body != m.Body || back.Tag(From) != "t" {
			t.Fatalf("%v:\n%s", err, m)
		}
		name := strings.NewReplacer("\r", " ", "\n", " ", "\t", " ", "\x00", " ").Replace(text)
		if from := back.Address(From); from.Name() != name || from.URI.UserText() != text {
			t.Fatalf("read back %q and %q", from.Name(), from.URI.UserText())
		}
	})
}

func TestCutTagKeepsTheRest(t *testing.T) {
	for value, want := range map[string][2]string{
		`"a;tag=1" <sip:b;tag=2>;tag=3`: {`"a;tag=1" <sip:b;tag=2>`, "3"},
		`sip:b@c ;x=1; TAG = 3;y`:       {`sip:b@c ;x=1;y`, "3"},
		`<sip:b>`:                       {`<sip:b>`, ""},
	} {
		if identity, tag := CutTag(value); [2]string{identity, tag} != want {
			t.Errorf("%s: got %q and %q", value, identity, tag)
		}
	}
}

// What parses must be written as something that parses to the same.
func FuzzParse(f *testing.F) {
	f.Add(invite)
	f.Add("SIP/2.0 200 OK\nv: SIP/2.0/UDP a,\n SIP/2.0/TCP [::1]\nf: <tel:+1>\nt: sip:b\ni: c\nCSeq: 1 BYE\n\n")
	f.Fuzz(func(t *testing.T, text string) {
		BodyLength(text)
		m, err := Parse(text)
		if err != nil {
			if m != nil {
				_ = m.Response(StatusBadRequest, "Bad Request", "t").String()
			}
			return
		}
		written := m.String()
		if again := mustParse(t, written).String(); again != written {
			t.Fatalf("%q became %q", written, again)
		}
		if identity, tag := CutTag(m.Get(From)); IsToken(tag) {
			if _, err := ParseAddress(WithTag(identity, tag)); err != nil {
				t.Fatalf("%q: %v", m.Get(From), err)
			}
		}
	})
}

// BenchmarkParseAndWrite is why the edge has its own parser.
func BenchmarkParseAndWrite(b *testing.B) {
	plain := strings.NewReplacer("cseq  :", "CSeq:", `"Desk, \"A\" <1>"`, `"Desk"`).Replace(invite)
	b.Run("own", func(b *testing.B) {
		var out []byte
		for b.Loop() {
			out = mustParse(b, strings.Clone(plain)).AppendTo(out[:0])
		}
	})
	b.Run("sipgo", func(b *testing.B) {
		parser, data := sipgo.NewParser(), []byte(plain)
		for b.Loop() {
			m, err := parser.ParseSIP(data)
			if err != nil {
				b.Fatal(err)
			}
			_ = m.String()
		}
	})
}
