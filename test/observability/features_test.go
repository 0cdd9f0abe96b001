package observability

import (
	"fmt"
	"path/filepath"
	"testing"

	"pbxmate/agent/api"
	"pbxmate/esl"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/phone"
)

func TestPageShowsParkedAndMaskedCalls(t *testing.T) {
	fs := freeswitch.Start(t, freeswitch.Options{
		Globals: map[string]string{"hold_music": "silence_stream://-1"},
		PublicDialplan: `<extension name="in"><condition field="destination_number" expression="^(.+)$">
			<action application="set" data="domain_name=a.test"/><action application="transfer" data="$1 XML default"/></condition></extension>`,
	})
	a := rig.StartDaemon(t, fs.Table()+"[parking]\nslots = [\"*771\"]\n[recording]\n")
	installDialplan(t, a, fs)
	b := open(t, a.Client.PageURL())
	b.shows("#parking", "Every slot is free.")
	b.shows("#masked", "No recording is masked.")

	const name = "<b>Bob</b>"
	caller := phone.New(t, phone.Options{Server: fs.External(), User: "5550100", Name: name})
	parked, recorded := caller.Call(t, "*771"), caller.Call(t, "400")
	rig.Eventually(t, "the recording is masked", func() bool {
		_, err := api.Post[struct{}](t.Context(), a.Client, "/v1/recording/mask", esl.Target{Call: recorded.ID()})
		return err == nil
	})
	b.shows("#parking", "*771", "a.test", "5550100", "Bob")
	b.shows("#masked", "1 masked", "5550100", "Bob")
	b.want(noMarkupRan)
	b.shoot("features")
	rig.WantText(t, scrape(t, a), "pbxmate_freeswitch_connected 1\n", "pbxmate_parking_occupied_slots 1\n",
		`pbxmate_recording_events_total{event="mask"} 1`)

	parked.Hangup(t)
	b.shows("#parking", "Every slot is free.")
	fs.Kill()
	b.shows("#parking", "FreeSWITCH does not answer.")
}

// installDialplan adds pbxmate's, and the number 400, which is recorded.
func installDialplan(t *testing.T, a *rig.Daemon, fs *freeswitch.Server) {
	include, err := a.Command(t, "dialplan")
	rig.Must(t, err)
	fs.Dialplan = fmt.Sprintf(`
<X-PRE-PROCESS cmd="include" data=%q/>
<extension name="recorded"><condition field="destination_number" expression="^400$"><action application="answer"/>
	<action application="record_session" data=%q/><action application="endless_playback" data="${hold_music}"/></condition></extension>`,
		rig.WriteFile(t, fs.Dir, "pbxmate.xml", include), filepath.Join(t.TempDir(), "call.wav"))
	fs.Reload(t)
}
