package doctor_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"pbxmate/cmd/pbxmate/internal/doctor"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
)

const features = "[caller_id]\n[recording]\n[parking]\nslots = [\"*771-*773\"]\n"

func extension(name, expression, application, data string) string {
	return fmt.Sprintf(`<extension name=%q><condition field="destination_number" expression="%s"><action application=%q data=%q/></condition></extension>`,
		name, expression, application, data)
}

func TestFaultsOfTheEventSocketAreFound(t *testing.T) {
	t.Parallel()
	address := fmt.Sprint("127.0.0.1:", rig.FreePort(t))
	a := rig.StartDaemon(t, fmt.Sprintf("[freeswitch]\naddress = %q\npassword = \"wrong-s3cret\"\n", address))
	examine(t, nil, a.ConfigPath).wantFaults(t, "event_socket "+address).says(t, "start FreeSWITCH")
}

func TestEachFaultOfTheCallFeaturesIsFound(t *testing.T) {
	t.Parallel()
	fs := freeswitch.Start(t, freeswitch.Options{Users: map[string][]string{"a.test": {"201"}}})
	a := rig.StartDaemon(t, fs.Table()+features)
	include, err := a.Command(t, "dialplan")
	rig.Must(t, err)
	hooks := fmt.Sprintf("\n<X-PRE-PROCESS cmd=\"include\" data=%q/>\n", rig.WriteFile(t, fs.Dir, "pbxmate.xml", include))
	users := extension("users", `^(20\d)$`, "bridge", "user/$1") + extension("all the rest", `^(.*)$`, "respond", "404")

	for _, c := range []struct{ name, dialplan, tables, fault, says string }{
		{name: "healthy", dialplan: hooks + users, says: "in place"},
		{"no hooks", users, "", "dialplan", "pbxmate dialplan"},
		{"hooks too late", extension("users", `^(20\d)$`, "bridge", "user/$1") + hooks, "", "dialplan default", "users comes first"},
		{"hooks twice", hooks + hooks, "", "dialplan default", "twice"},
		{"a slot was added", hooks, strings.Replace(features, "*773", "*774", 1), "dialplan default", "pbxmate_parking does not match"},
		{"a feature was removed", hooks, strings.Replace(features, "[caller_id]", "", 1), "dialplan default", "no feature"},
		{"a bound code", hooks + extension("transfer", `^20\d$`, "bind_digit_action", "local,*1,exec:execute_extension,dx"), "", "keys default", "recording.mask"},
		{"a longer code", hooks + extension("menu", `^20\d$`, "bind_digit_action", "local,*25,exec:log,x"), "", "keys default", "recording.unmask"},
		{"a meta key", hooks + extension("record", `^20\d$`, "bind_meta_app", "2 b s record_session::x"), "", "keys default", "binds *2"},
		{name: "other codes", dialplan: hooks + extension("mask", `^20\d$`, "bind_digit_action", "local,*5,api:uuid_record,x")},
		{"a key that unmasks", hooks + extension("pci", `^20\d$`, "bind_digit_action", "local,*6,api:uuid_record,${uuid} unmask x.wav"), "", "masks default", "pci binds *6"},
		{"a meta key that resumes", hooks + extension("pci", `^20\d$`, "bind_meta_app", "7 ab s record_session_resume::x.wav"), "", "masks default", "pci binds *7"},
		{"a long buffer", hooks + extension("slow", `^20\d$`, "export", "nolocal:record_pre_buffer_frames=100"), "", "masks default", "to 100"},
		{name: "an unmask without a key", dialplan: hooks + extension("pci", `^go$`, "record_session_unmask", "x.wav"), says: "pci unmasks"},
		{name: "a listener to any call", dialplan: hooks + extension("spy", `^779$`, "eavesdrop", "all"), says: "spy listens in"},
		{"a slot is taken", extension("forward", `^\*77\d+$`, "answer", "") + hooks, "", "keys default", "before parking"},
		{"a slot hides a code", hooks + extension("queue", `^\*772$`, "answer", ""), "", "keys default", "queue has *772"},
	} {
		t.Run(c.name, func(t *testing.T) {
			fs.Dialplan = c.dialplan
			fs.Reload(t)
			if c.tables == "" {
				c.tables = features
			}
			a.Reload(t, fs.Table()+c.tables)
			var faults []string
			if c.fault != "" {
				faults = append(faults, c.fault)
			}
			examine(t, nil, a.ConfigPath).wantFaults(t, faults...).says(t, c.says)
		})
	}

	released, err := os.ReadFile("testdata/dialplan-version1.xml")
	rig.Must(t, err)
	fs.Dialplan = strings.NewReplacer("<include>", "", "</include>", "").Replace(string(released)) + users
	fs.Reload(t)
	examine(t, nil, a.ConfigPath).wantFaults(t).want(t, doctor.Warning, "dialplan default").says(t, "are old")

	fs.Dialplan, fs.PublicDialplan = hooks, extension("inbound", `^555`, "bind_digit_action", "x,#6,api:uuid_record,${uuid} resume x.wav")
	fs.Reload(t)
	fs.API(t, "global_setvar RECORD_PRE_BUFFER_FRAMES=26")
	examine(t, nil, a.ConfigPath).wantFaults(t, "masks", "masks public").says(t, "inbound binds #6")
	fs.API(t, "global_setvar RECORD_PRE_BUFFER_FRAMES=25")

	fs.Dialplan, fs.PublicDialplan = users, hooks
	fs.Reload(t)
	examine(t, nil, a.ConfigPath).want(t, doctor.Warning, "dialplan default")

	fs.Dialplan, fs.PublicDialplan, fs.Profile = hooks, "", freeswitch.Params{"manage-presence": "false"}
	fs.Restart(t)
	fs.API(t, "unload mod_hash")
	examine(t, nil, a.ConfigPath).wantFaults(t, "presence internal", "dialplan").says(t, "mod_hash")

	a.Reload(t, strings.Replace(fs.Table(), freeswitch.Password, "wrong-s3cret", 1))
	examine(t, nil, a.ConfigPath).wantFaults(t, "event_socket "+fs.Socket()).says(t, "refused the password")
}
