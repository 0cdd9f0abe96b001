package trace

import (
	"strings"
	"testing"

	"pgregory.net/rapid"
)

const start = "INFO sip:1@a.example SIP/2.0\r\n"

func TestSecretsAreHidden(t *testing.T) {
	for name, c := range map[string]struct{ in, want string }{
		"credentials":  {"authorization : Digest response=\"s\"\r\nTo: <sip:1@a>\r\n\r\n", "authorization: Digest [hidden]\r\nTo: <sip:1@a>\r\n\r\n"},
		"folded":       {"Proxy-Authorization: Digest a=1,\r\n response=\"s\"\r\nX: 1\r\n 2\r\n\r\n", "Proxy-Authorization: Digest [hidden]\r\nX: 1\r\n 2\r\n\r\n"},
		"rspauth":      {"Authentication-Info: rspauth=\"s\"\r\n\r\n", "Authentication-Info: Digest [hidden]\r\n\r\n"},
		"URI password": {"m: <sips:u:pw@h:5061>, sip:v:p@h\r\n\r\n", "m: <sips:u:XX@h:5061>, sip:v:X@h\r\n\r\n"},
		"no password":  {"To:sip:u@h:5060\r\ni: a:b@c\r\nf: <sip:sip@h>\r\n\r\n", "To:sip:u@h:5060\r\ni: a:b@c\r\nf: <sip:sip@h>\r\n\r\n"},
		"challenge":    {"WWW-Authenticate: Digest nonce=\"n\"\r\n\r\n", "WWW-Authenticate: Digest nonce=\"n\"\r\n\r\n"},
		"media keys":   {"\r\na=crypto:1 AES inline:key\r\na=ice-pwd:pw\r\nk=clear:key\r\na=ptime:20\r\n", "\r\na=crypto:1 AES inline:XXX\r\na=ice-pwd:XX\r\nk=clear:XXX\r\na=ptime:20\r\n"},
		"keypress":     {"c: Application/DTMF-Relay\r\n\r\nSignal=4\r\n", "c: Application/DTMF-Relay\r\n\r\nXXXXXXXX\r\n"},
		"in one part":  {"c: multipart/mixed\r\n\r\n--b\r\nContent-Type: application/dtmf\r\n\r\n4", "c: multipart/mixed\r\n\r\n--b\r\nContent-Type: application/dtmf\r\n\r\nX"},
	} {
		if got := string(appendHidden(nil, start+c.in)); got != start+c.want {
			t.Errorf("%s:\n got %q\nwant %q", name, got, start+c.want)
		}
	}
}

func TestCredentialsAreHiddenAmongAnyHeaders(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		headers := rapid.SliceOf(rapid.StringMatching(`X-[a-z]{1,5}: [ -?]{0,12}\r?\n( [a-z]{1,4}\r\n)?`))
		before, after := strings.Join(headers.Draw(t, "before"), ""), strings.Join(headers.Draw(t, "after"), "")
		name := rapid.StringMatching(`([pP]roxy-)?[aA]uthori[zZ]ation`).Draw(t, "name")
		secret := rapid.StringMatching(`[ \t]?:(\r\n )?Digest (\r?\n\t)?SECRET\r?\n`).Draw(t, "secret")
		want := start + before + name + ": Digest [hidden]\r\n" + after + "\r\nbody"
		if got := string(appendHidden(nil, start+before+name+secret+after+"\r\nbody")); got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

func FuzzHide(f *testing.F) {
	f.Add(start + "Authorization: x\r\nf: sip:a:b@c\r\n\r\nk=\r\na=crypto:inline:")
	f.Fuzz(func(t *testing.T, text string) {
		hidden := string(appendHidden(nil, text))
		if !strings.Contains(hidden, "[hidden]") && len(hidden) != len(strings.TrimLeft(text, "\r\n")) {
			t.Fatalf("%q changed its length, to %q", text, hidden)
		}
	})
}
