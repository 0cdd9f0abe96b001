package phone

import (
	"fmt"
	"regexp"
	"testing"

	"pbxmate/test/rig"
)

// Lamp is a BLF key's lamp.
type Lamp struct {
	dialog
	lit      bool
	notified bool
}

var activeDialog = regexp.MustCompile(`<state[^>]*>(confirmed|early)<`)

// Subscribe watches the dialogs of a number, and waits for the first NOTIFY.
func (p *Phone) Subscribe(t testing.TB, number string) *Lamp {
	t.Helper()
	l := &Lamp{dialog: p.newDialog(number)}
	p.mu.Lock()
	p.lamps[l.id] = l
	p.mu.Unlock()
	l.mustRequest(t, "SUBSCRIBE", "", "Event: dialog", "Accept: application/dialog-info+xml", "Expires: 3600")
	rig.Eventually(t, p.User+" is told of "+number, func() bool { return locked(p, func() bool { return l.notified }) })
	return l
}

// Lit reports whether the last NOTIFY showed a call.
func (l *Lamp) Lit() bool { return locked(l.phone, func() bool { return l.lit }) }

// Wait waits until the lamp is lit, or dark.
func (l *Lamp) Wait(t testing.TB, lit bool) {
	t.Helper()
	rig.Eventually(t, fmt.Sprintf("the lamp of %s has lit=%v", l.target, lit), func() bool { return l.Lit() == lit })
}

func (l *Lamp) onNotify(m *Message) { l.notified, l.lit = true, activeDialog.MatchString(m.Body) }
