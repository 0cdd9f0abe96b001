package token

import (
	"net/netip"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

var sample = Token{
	Dialog: Dialog{
		Call: 1<<63 + 5, Started: 1_790_000_000_000, Outbound: true, IsCall: true, Foreign: true,
		Trunk: "acme", PBX: "main", Gateway: 77, BaseCSeq: 101, Codecs: "x",
		Hops: [2]transport.Flow{
			{
				Local:      netip.MustParseAddrPort("192.0.2.10:5070"),
				Remote:     sip.Endpoint{Transport: sip.TCP, Addr: netip.MustParseAddrPort("192.0.2.20:40000")},
				RedialPort: 5080, RedialName: "pbx.example",
			},
			{
				Local:  netip.MustParseAddrPort("[2001:db8::1]:5071"),
				Remote: sip.Endpoint{Transport: sip.TLS, Addr: netip.MustParseAddrPort("[2001:db8::2]:5061"), Name: "acme.example"},
			},
		},
	},
	Holder: Callee, Far: Identities{`"Desk" <sip:201@pbx.test>`, "<sip:1@pbx.test>"}, InviteIn: 101, InviteOut: 102,
}

func sealer(t testing.TB, secret conf.Secret) *Sealer {
	s, err := New(secret)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// Calls hold this across an upgrade. Never change it: add a sample for a new version.
const sampleVersion1 = "14lNvUS23Ezm5nVT70O4kB4fBqNKpGew.vKa0h8zYkYGQhpgvwTblUNAbiJjs15MLdiRYRcKHwAzivIYkRqI4NwvJQo4D3qDsiVd_wp2.g9GtNEPQVnzE8DeAhVnRfhBuyNlHXmmtVudUjPwRjBNh4fQ7vWgshPFk32yNsFB6Vxt6VM0TnLKiVKVsa271MdAxgn4IWcyxd4nwvGhlGRztSu3M3pz65osfuHosIzvcxoAJuQAOTYt7arAZPhU"

func TestVersion1Opens(t *testing.T) {
	if got, err := sealer(t, "secret").Open(sampleVersion1, "id", "tag"); err != nil || got != sample {
		t.Errorf("got %+v, %v; sealed today it is %s", got, err, sealer(t, "secret").Seal(&sample, "id", "tag"))
	}
}

func TestTokenOpensOnlyWholeAndForItsCall(t *testing.T) {
	ours, theirs := sealer(t, "secret"), sealer(t, "other")
	rapid.Check(t, func(t *rapid.T) {
		token := sample
		token.Dialog.Call = rapid.Uint64().Draw(t, "call")
		token.Far.Caller = rapid.String().Draw(t, "caller")
		token.Dialog.Outbound = rapid.Bool().Draw(t, "outbound")

		text := ours.Seal(&token, "id", "tag")
		if got, err := ours.Open(text, "id", "tag"); err != nil || got != token || !sip.IsToken(text) {
			t.Fatalf("%s: got %+v, %v", text, got, err)
		}
		at := rapid.IntRange(0, len(text)-1).Draw(t, "at")
		altered := []byte(text)
		altered[at] ^= 1
		for _, c := range [][3]string{
			{string(altered), "id", "tag"}, {text[:at], "id", "tag"}, {text, "idt", "ag"}, {text, "id", "gat"},
		} {
			if _, err := ours.Open(c[0], c[1], c[2]); err == nil {
				t.Fatalf("%q opened", c)
			}
		}
		if _, err := theirs.Open(text, "id", "tag"); err == nil {
			t.Fatal("another secret opened it")
		}
	})
}

func FuzzDecode(f *testing.F) {
	f.Add(string(sample.appendTo(nil)))
	f.Fuzz(func(t *testing.T, plain string) {
		token, err := decode(plain)
		hops := token.Dialog.Hops
		if err == nil && hops[0].Remote.Transport <= sip.Internal && hops[1].Remote.Transport <= sip.Internal {
			if again, err := decode(string(token.appendTo(nil))); err != nil || again != token {
				t.Errorf("%+v became %+v, %v", token, again, err)
			}
		}
	})
}

func TestNoTokenSpellsCSeq(t *testing.T) {
	sealer := sealer(t, "secret")
	token := Token{Dialog: Dialog{Codecs: strings.Repeat("x", 4000)}} // long, so that it would happen
	for call := range uint64(5000) {
		token.Dialog.Call = call
		text := sealer.Seal(&token, "call", "tag")
		opened, err := sealer.Open(text, "call", "tag")
		if err != nil || opened.Dialog.Call != token.Dialog.Call || strings.Contains(text, "CSeq") {
			t.Fatalf("call %d: %v", token.Dialog.Call, err)
		}
	}
}
