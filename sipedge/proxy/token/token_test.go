package token

import (
	"math/bits"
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
		t.Errorf("got %+v, %v; sealed today it is %s", got, err, sealer(t, "secret").SealVersion1(&sample, "id", "tag"))
	}
}

func TestVersion1IsSealedAsItWasReleased(t *testing.T) {
	if got := sealer(t, "secret").SealVersion1(&sample, "id", "tag"); got != sampleVersion1 {
		t.Error(got)
	}
}

// ordinary is what a carrier holds of a call from FreeSWITCH.
var ordinary = Token{
	Dialog: Dialog{
		Call: CallNumber("id", 1_790_000_000_000, 7), Started: 1_790_000_000_000, Outbound: true, IsCall: true,
		Trunk: "acme", PBX: "main", BaseCSeq: 108_123_456,
		Hops: [2]transport.Flow{udpHop("192.0.2.10:5080"), udpHop("198.51.100.1:5060")},
	},
	Holder: Callee, InviteIn: 108_123_456,
	Far: Identities{`"Front Desk" <sip:201@192.0.2.10>`, "<sip:+15550100123@192.0.2.10:5070;user=phone>"},
}

func udpHop(remote string) transport.Flow {
	return transport.Flow{
		Local:  netip.MustParseAddrPort("192.0.2.10:5070"),
		Remote: sip.Endpoint{Transport: sip.UDP, Addr: netip.MustParseAddrPort(remote)},
	}
}

// Never change these either.
const (
	sampleVersion2   = "260r0sm16sna5tznhnk4wxdkwyvida82mpyivzfqzq5j5w9s7rw3xzb259qi2nav79ts2ypypdy5smp7f0yt9edvz9r849y9txn0i32mfqp9r3543zxqmdefjex4knvqpmm3ayyizjygz7zqmqidjggsnzt8bam9m5ii3xnb43f3pdhx3m1gxaa5n79yz8fkamr24dtjxpf8p1gn8"
	denseVersion2    = "2-lFduIt_Q1Gt9rPgmRRH5_eFJ5y9KqAf9JTf0L0ez86O_NK35rB7Ikkxt8JM3_dqGbuYdMSWX.qYbb1FBT90eAcAXEDP022xTPB4"
	ordinaryVersion2 = "2jibpw8pzt3a6pzedz0k4a4gszqhmkssg9am0gz956zt2yixkyfivye5ez6p1xj4j9ipz14sqzqe8dvq63mrjb5ramrepyma19zfiw0f02w837x6vei9kr7h"
)

func TestVersion2OpensInAnyCase(t *testing.T) {
	s := sealer(t, "secret")
	for text, want := range map[string]Token{sampleVersion2: sample, ordinaryVersion2: ordinary} {
		for _, text := range []string{text, strings.ToUpper(text)} {
			if got, err := s.Open(text, "id", "tag"); err != nil || got != want {
				t.Errorf("got %+v, %v; sealed today it is %s", got, err, s.Seal(&want, "id", "tag"))
			}
		}
	}
}

func TestVersion2OpensInItsDenseForm(t *testing.T) {
	if got, err := sealer(t, "secret").Open(denseVersion2, "id", "tag"); err != nil || got != ordinary {
		t.Errorf("got %+v, %v", got, err)
	}
	if got := Dense(ordinaryVersion2); got != denseVersion2 || Dense(got) != got || Dense(sampleVersion1) != sampleVersion1 {
		t.Error(got)
	}
}

func TestFieldsOfALaterReleaseAreSkipped(t *testing.T) {
	// The closing flag and the padding are zeros, so the last one bit ends the names.
	packed := ordinary.pack(nil, "id")
	last := packed[len(packed)-1]
	if last == 0 {
		packed = packed[:len(packed)-1]
		last = packed[len(packed)-1]
	}
	w := textWriter{bitWriter: bitWriter{out: packed[:len(packed)-1]}}
	w.put(uint64(last>>bits.TrailingZeros8(last)), 8-bits.TrailingZeros8(last))
	w.put(1<<fieldBits|31, 1+fieldBits)
	w.text("relay-1")
	w.put(1<<fieldBits, 1+fieldBits)
	w.text("x")
	w.flag(false)

	want := ordinary
	want.Dialog.Codecs = "x"
	if got, err := unpack(w.bytes(), "id"); err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
}

func FuzzUnpack(f *testing.F) {
	f.Add(sample.pack(nil, "id"))
	f.Add(ordinary.pack(nil, "id"))
	f.Fuzz(func(t *testing.T, plain []byte) {
		if token, err := unpack(plain, "id"); err == nil {
			if again, err := unpack(token.pack(nil, "id"), "id"); err != nil || again != token {
				t.Errorf("%+v became %+v, %v", token, again, err)
			}
		}
	})
}

func TestTokenOpensOnlyWholeAndForItsCall(t *testing.T) {
	ours, theirs := sealer(t, "secret"), sealer(t, "other")
	rapid.Check(t, func(t *rapid.T) {
		token := rapid.SampledFrom([]Token{sample, ordinary}).Draw(t, "token")
		token.InviteOut = rapid.Uint32().Draw(t, "out")
		token.Far.Callee = rapid.StringMatching(`(<sip:|" <sip:|@192\.0\.2\.10|[a-c0-2 +>]){0,80}`).Draw(t, "callee")
		token.Dialog.Call = rapid.Uint64().Draw(t, "call")
		token.Far.Caller = rapid.String().Draw(t, "caller")
		token.Dialog.Outbound = rapid.Bool().Draw(t, "outbound")

		text := ours.Seal(&token, "id", "tag")
		if rapid.Bool().Draw(t, "dense") {
			text = Dense(text)
		}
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
		text := sealer.SealVersion1(&token, "call", "tag")
		opened, err := sealer.Open(text, "call", "tag")
		if err != nil || opened.Dialog.Call != token.Dialog.Call || strings.Contains(text, "CSeq") {
			t.Fatalf("call %d: %v", token.Dialog.Call, err)
		}
	}
}
