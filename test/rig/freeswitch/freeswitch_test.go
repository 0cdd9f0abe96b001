package freeswitch_test

import (
	"testing"

	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/phone"
)

func TestACallIsHeldAndRecovered(t *testing.T) {
	fs := freeswitch.Start(t, freeswitch.Options{
		Users:   map[string][]string{"a.test": {"201"}},
		Profile: freeswitch.Params{"track-calls": "true"},
		PublicDialplan: `<extension name="in"><condition>
			<action application="bridge" data="user/201@a.test"/></condition></extension>`,
	})
	user := phone.New(t, phone.Options{Server: fs.Internal(), Domain: "a.test", User: "201", Password: freeswitch.Password, Tone: 600})
	user.Register(t)
	out := phone.New(t, phone.Options{Server: fs.External(), User: "5550100", Name: "Outside", Tone: 900}).Dial(t, "201")
	in := user.Incoming(t)
	if got, want := in.Display(), (phone.Party{Name: "Outside", Number: "5550100"}); got != want {
		t.Errorf("the phone shows %v, want %v", got, want)
	}
	in.Answer(t)
	in.WaitHears(t, 900)
	in.Hold(t)
	in.Resume(t)
	out.WaitHears(t, 600)
	out.Press(t, "1#1")
	rig.Eventually(t, "the digits arrive", func() bool { return in.Digits() == "1#1" })

	fs.Restart(t)
	fs.API(t, "sofia recover")
	in.WaitHears(t, 900)
	out.WaitHears(t, 600)
	out.Hangup(t)
	in.WaitEnded(t)
}
