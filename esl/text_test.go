package esl

import (
	"net/url"
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"
)

var awkwardText = rapid.Custom(func(t *rapid.T) string {
	pieces := []string{"reload ", "mod_event_socket", "MOD_EVENT_", "\n", "\r", "\x00", "'", `"`, `\`, "$", "{", "}", "%", "0a", " ", "ö", "\xff", "name"}
	return strings.Join(rapid.SliceOfN(rapid.SampledFrom(pieces), 0, 60).Draw(t, "pieces"), "")
})

func TestAnyTextIsSafeInACommand(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := awkwardText.Draw(t, "text")
		for _, safe := range []string{Quote(text), Quote(Quote(text)), Encode(text)} {
			if err := checkLine("uuid_setvar x " + safe); err != nil {
				t.Fatalf("%q: %v", safe, err)
			}
		}
		if back, _ := url.PathUnescape(Encode(text)); back != text {
			t.Fatalf("%q came back as %q", text, back)
		}
		shown := DisplayText(text)
		if strings.ContainsAny(shown, "\"\\\r\n\x00") || activeText.MatchString(shown) || !utf8.ValidString(shown) || len(shown) > maxDisplayBytes {
			t.Fatalf("%q is shown as %q", text, shown)
		}
	})
}

func TestOrdinaryNamesAreShownAsTheyAre(t *testing.T) {
	for _, name := range []string{"O'Neil, Zoë", "100% Pizza & Co.", "$5 Store", "山田 太郎"} {
		if got := DisplayText(name); got != name {
			t.Errorf("%q is shown as %q", name, got)
		}
	}
}

func TestStoredStateOfAnotherVersionIsNotRead(t *testing.T) {
	stored := EncodeState(Party{Name: "a, b"})
	if party, ok := DecodeState[Party](stored); !ok || party.Name != "a, b" || !wordPattern.MatchString(stored) {
		t.Errorf("%q came back as %v", stored, party)
	}
	if _, ok := DecodeState[Party]("v2" + stored[2:]); ok {
		t.Error("it was read")
	}
}
