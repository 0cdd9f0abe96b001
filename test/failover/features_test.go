package failover

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/phone"
)

func TestParkedRecordedAndMaskedCallsSurvive(t *testing.T) {
	freeswitch.Binary(t)
	const music, greeting, cardNumber, farewell = 300, 2000, 2600, 2900
	p := pair.New(t)
	db, shared := p.StartDatabase(t), t.TempDir()
	tables := liveTable + "[parking]\nslots = [\"*771\"]\n[recording]\n"
	rig.WriteFile(t, p.A.Dir, "pbxmate.toml", "[freeswitch]\npassword = \"unused\"\n"+tables)
	options := pair.Options(db)
	options.Users = map[string][]string{"a.test": {"201", "202", "203"}}
	options.Globals = map[string]string{"hold_music": fmt.Sprintf("tone_stream://L=60;%%(1000,0,%d)", music)}
	options.PublicDialplan = `<extension name="in"><condition><action application="set" data="domain_name=a.test"/>
		<action application="transfer" data="${destination_number} XML default"/></condition></extension>`
	options.Dialplan = `
		<X-PRE-PROCESS cmd="include" data="` + rig.WriteFile(t, shared, "pbxmate.xml", p.A.Do(t, "dialplan")) + `"/>
		<extension name="user"><condition field="destination_number" expression="^(20\d)$">
		<action application="record_session" data="` + shared + `/$1.wav"/>
		<action application="bridge" data="user/$1@a.test"/></condition></extension>`
	p.StartFreeSWITCH(t, options)
	p.Start(t, tables)

	outsider := p.Phone(t, phone.Options{Server: pair.Floating + ":5080", User: "5550100", Tone: greeting})
	callIn := func(number string) (*phone.Phone, pair.BridgedCall) {
		user := p.Phone(t, phone.Options{Server: pair.Floating + ":5060", Domain: "a.test", User: number, Password: freeswitch.Password, Tone: 1000})
		user.Register(t)
		call := pair.BridgedCall{Caller: outsider.Dial(t, number), Callee: user.Incoming(t)}
		call.Callee.Answer(t)
		call.Callee.WaitHears(t, greeting)
		return user, call
	}
	attendant, parked := callIn("201")
	_, open := callIn("202")
	colleague, masked := callIn("203")
	// FreeSWITCH writes a recording in blocks of four seconds, and loses the last when it is killed.
	speak := func(call pair.BridgedCall, tone int, length time.Duration) {
		call.Caller.Say(tone)
		call.Callee.WaitHears(t, tone)
		until := len(call.Callee.Samples()) + int(length.Seconds()*phone.SampleRate)
		rig.Eventually(t, "the audio has come", func() bool { return len(call.Callee.Samples()) >= until })
	}
	lamp := attendant.Subscribe(t, "*771")
	parked.Callee.Transfer(t, "*771")
	parked.Caller.WaitHears(t, music)
	lamp.Wait(t, true)
	speak(masked, greeting, 5*time.Second)
	p.A.Do(t, "mask", "--call", masked.Caller.ID())
	speak(masked, cardNumber, time.Second)

	tones := []int{greeting}
	overAndBack(t, p, db, 5, func(*pair.Node) {
		parked.Caller.WaitHears(t, music)
		colleague.Subscribe(t, "*771").Wait(t, true)
		tones = append(tones, greeting+200*len(tones))
		speak(open, tones[len(tones)-1], 5*time.Second)
		masked.Callee.WaitHears(t, cardNumber)
		if !lamp.Lit() {
			t.Error("the lamp went dark")
		}
	})

	speak(masked, farewell, time.Second)
	p.A.Do(t, "unmask", "--call", masked.Caller.ID())
	speak(masked, farewell, time.Second)
	attendant.Call(t, "*771").WaitHears(t, greeting)
	lamp.Wait(t, false)
	p.A.FreeSWITCH.API(t, "hupall")
	rig.Eventually(t, "the files are closed", func() bool { return p.A.Legs(t) == 0 })

	for number, tones := range map[string][]int{"202": tones, "203": {greeting, farewell}} {
		later, _ := filepath.Glob(shared + "/" + number + "-*.wav")
		parts := append([]string{shared + "/" + number + ".wav"}, later...)
		if len(parts) != len(tones) {
			t.Fatalf("want %d parts, got %s", len(tones), strings.Join(parts, " "))
		}
		for i, part := range parts {
			tape := phone.ReadRecording(t, part)
			if said, secret := tape.Of(tones[i]), tape.Of(cardNumber); said < 500*time.Millisecond || secret > 0 {
				t.Errorf("%s holds %s of %d Hz, and %s of the card number", part, said, tones[i], secret)
			}
		}
	}
}
