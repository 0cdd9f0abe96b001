package phone

import (
	"encoding/xml"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"pbxmate/test/rig"
)

// Lamp is a BLF key's lamp.
type Lamp struct {
	dialog
	notified []string // the bodies
}

var activeDialog = regexp.MustCompile(`<state[^>]*>(confirmed|early)<`)

// Subscribe watches the dialogs of a number, and waits for the first NOTIFY.
func (p *Phone) Subscribe(t testing.TB, number string) *Lamp {
	t.Helper()
	return p.SubscribeAt(t, number, p.Domain)
}

// SubscribeAt is Subscribe for a number at another host than the phone's domain.
func (p *Phone) SubscribeAt(t testing.TB, number, host string) *Lamp {
	t.Helper()
	l := &Lamp{dialog: p.newDialog(number)}
	l.target = fmt.Sprintf("sip:%s@%s", number, host)
	l.remote = "<" + l.target + ">"
	p.mu.Lock()
	p.lamps[l.id] = l
	p.mu.Unlock()
	l.mustRequest(t, "SUBSCRIBE", "", "Event: dialog", "Accept: application/dialog-info+xml", "Expires: 3600")
	rig.Eventually(t, p.User+" is told of "+number, func() bool { return locked(p, func() bool { return len(l.notified) > 0 }) })
	return l
}

// Lit reports whether the last NOTIFY showed a call.
func (l *Lamp) Lit() bool { return activeDialog.MatchString(l.last()) }

// WasLit reports whether any NOTIFY showed a call.
func (l *Lamp) WasLit() bool { return activeDialog.MatchString(l.Received()) }

// Received is the body of each NOTIFY.
func (l *Lamp) Received() string {
	return locked(l.phone, func() string { return strings.Join(l.notified, "\n") })
}

// Remote is the other party that the last NOTIFY showed, and the number that picks its call up (RFC 4235 section 4.1.6).
func (l *Lamp) Remote(t testing.TB) (party Party, pickup string) {
	t.Helper()
	var remote struct {
		Identity struct {
			Display string `xml:"display,attr"`
			URI     string `xml:",chardata"`
		} `xml:"dialog>remote>identity"`
		Target struct {
			URI string `xml:"uri,attr"`
		} `xml:"dialog>remote>target"`
	}
	rig.Must(t, xml.Unmarshal([]byte(l.last()), &remote))

	userOf := func(uri string) string { return partyOf("<" + uri + ">").Number }
	return Party{remote.Identity.Display, userOf(remote.Identity.URI)}, userOf(remote.Target.URI)
}

func (l *Lamp) last() string {
	return locked(l.phone, func() string { return l.notified[len(l.notified)-1] })
}

// Wait waits until the lamp is lit, or dark.
func (l *Lamp) Wait(t testing.TB, lit bool) {
	t.Helper()
	rig.Eventually(t, fmt.Sprintf("the lamp of %s has lit=%v", l.target, lit), func() bool { return l.Lit() == lit })
}

func (l *Lamp) onNotify(m *Message) { l.notified = append(l.notified, m.Body) }
