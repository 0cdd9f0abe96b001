package template

import (
	"net/url"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"pbxmate/sipedge/rules/variable"
	"pbxmate/sipedge/sip"
)

func holding(value string) *variable.Scope {
	return &variable.Scope{Attributes: variable.Attributes{{Name: "x", Value: value}}}
}

// awkward is text that is rich in the marks of SIP, SQL and URLs.
var awkward = rapid.OneOf(rapid.String(), rapid.StringOf(rapid.SampledFrom([]rune("a1\r\n\x00\"\\<>@;,:?&=#/.%' $"))))

func TestHeader(t *testing.T) {
	for _, c := range []struct{ text, value, want string }{
		{"$$5 $(avp(x))s $avp(x)", "a", "$5 as a"},
		{"$avp(x)", "a\r\nX-Evil: 1", "a X-Evil: 1"},
		{"$avp(x)", `"A" <sip:a@b>;p=1`, `"A" <sip:a@b>;p=1`},
		{`"$avp(x)" <sip:a@b>`, `"Al \"B\""`, `"Al \"B\"" <sip:a@b>`},
		{`$avp(x) <sip:a@b>`, `Smith, J`, `"Smith, J" <sip:a@b>`},
		{"<sip:$avp(x)@b>", "*72%23@evil>", "<sip:*72%23%40evil%3E@b>"},
		{"sip:$avp(x)@b", "a@evil", "sip:a%40evil@b"},
		{"<$avp(x)>;reason=busy", "sip:a@[::1];lr", "<sip:a@[::1];lr>;reason=busy"},
		{"<sip:a@b;rn=$avp(x)>;p=$avp(x)", "1;q", `<sip:a@b;rn=1%3Bq>;p="1;q"`},
	} {
		parsed, err := Header(c.text)
		if got := parsed.Render(holding(c.value)); err != nil || got != c.want {
			t.Errorf("%s with %q: %q, %v", c.text, c.value, got, err)
		}
	}
}

func TestAValueKeepsTheShapeOfAHeader(t *testing.T) {
	header, err := Header(`"$avp(x)" <sip:u$avp(x)@host;p=$avp(x)>;q=$avp(x)`)
	if err != nil {
		t.Fatal(err)
	}
	rapid.Check(t, func(t *rapid.T) {
		text := header.Render(holding(awkward.Draw(t, "value")))
		first, others := sip.CutList(text)
		address, err := sip.ParseAddress(first)
		if err != nil || others != "" || strings.ContainsAny(text, "\r\n\x00") || address.URI.Host != "host" ||
			address.URI.Params.Without("p") != "" || address.URI.Headers != "" || address.Params.Without("q") != "" {
			t.Fatalf("%q: %v", text, err)
		}
	})
}

func TestAValueKeepsTheShapeOfAURL(t *testing.T) {
	address, err := ParseURL("http://crm/callers/$avp(x)/card?n=$avp(x)&fixed=1")
	if err != nil {
		t.Fatal(err)
	}
	rapid.Check(t, func(t *rapid.T) {
		value := awkward.Draw(t, "value")
		text, err := address.Render(holding(value))
		if parts := strings.Split(value, "/"); (err != nil) != (slices.Contains(parts, ".") || slices.Contains(parts, "..")) {
			t.Fatalf("%q: %v", text, err)
		} else if err != nil {
			return
		}
		u, err := url.Parse(text)
		if err != nil || u.Host != "crm" || strings.Count(text, "/") != 5 || len(u.Query()) != 2 || u.Query().Get("n") != value {
			t.Fatalf("%q: %v", text, err)
		}
	})
}

func TestSQL(t *testing.T) {
	q, err := ParseSQL(`SELECT 'it''s $$', "a" FROM t WHERE a = $avp(x) AND b = 'o''$avp(x)%' AND c = $(avp(x){s.select,0,'})`)
	if err != nil {
		t.Fatal(err)
	}
	if got := strings.Join(q.Pieces, "?"); got != `SELECT 'it''s $', "a" FROM t WHERE a = ? AND b = ? AND c = ?` {
		t.Error(got)
	}
	if got := q.Arguments(holding("1' OR 1")); !slices.Equal(got, []string{"1' OR 1", "o'1' OR 1%", "1"}) {
		t.Error(got)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(`'$(hdr(A)[-1]{re.subst,/(a)/\1$/g}{s.substr,-9,2})' "$fn" <sip:$rU@$rd>`)
	f.Fuzz(func(t *testing.T, text string) {
		scope := &variable.Scope{Message: new(sip.Message), Request: new(sip.Message)}
		if header, err := Header(text); err == nil && strings.ContainsAny(header.Render(scope), "\r\n") {
			t.Error("a line break")
		}
		if q, err := ParseSQL(text); err == nil && len(q.Arguments(scope)) != len(q.Pieces)-1 {
			t.Error("the parameters do not fit")
		}
	})
}
