package recovery

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pbxmate/ha/calldb"
	"pbxmate/ha/picture"
)

var testTime = time.Unix(1800000000, 0)

const testRecord = `<cdr><channel_data><direction>%s</direction><flags>0=1;37=1</flags></channel_data><variables>
<sip_call_id>c</sip_call_id><not xml>100%%</not xml>
<sip_full_from>%%3Csip%%3Aa%%40h%%3E%%3Btag%%3Dfrom</sip_full_from><sip_full_to>%%3Csip%%3Ab%%40h%%3E%%3Btag%%3Dto</sip_full_to>
</variables><callflow dialplan="XML"><extension name="x" number="1">
<application app_name="set" app_data="a=&lt;b&gt;"></application><application app_name="bridge" app_data="user/1"></application>
<application app_name="conference" app_data="room+1234"></application><application app_name="hangup" app_data=""></application>
</extension></callflow></cdr>`

// row takes each variable as name=value.
func row(uuid, direction string, variables ...string) calldb.Row {
	record, _ := parseChannel(fmt.Sprintf(testRecord, direction))
	for _, variable := range variables {
		name, value, _ := strings.Cut(variable, "=")
		record.set(name, value)
	}
	return calldb.Row{UUID: uuid, Profile: "internal", Metadata: record.String()}
}

func planOf(known []picture.Leg, rows ...calldb.Row) *Plan {
	stored := map[string]picture.Stored{}
	for _, leg := range known {
		stored[leg.UUID] = picture.Stored{Leg: leg, Core: "old"}
	}
	return newPlan(testTime, inputs{core: "new", profiles: []string{"internal"}, rows: rows, stored: stored, here: []string{"here"}})
}

func TestRowsThatAreNotUnderstoodAreLeftAlone(t *testing.T) {
	elsewhere, cut := row("elsewhere", "inbound"), row("cut", "inbound")
	elsewhere.Profile = "other"
	cut.Metadata = cut.Metadata[:len(cut.Metadata)-20]

	plan := planOf([]picture.Leg{{UUID: "cut"}, {UUID: "here"}}, elsewhere, cut, row("here", "inbound"), row("a\nb", "inbound"),
		calldb.Row{UUID: "json", Profile: "internal", Metadata: "{}"})
	if len(plan.calls) > 0 || len(plan.rowless) > 0 {
		t.Errorf("got %+v", plan)
	}
}

func TestLegsAreGroupedIntoCalls(t *testing.T) {
	plan := planOf([]picture.Leg{{UUID: "ringing"}},
		row("a", "outbound", "signal_bond=b"), row("b", "inbound"), // whose row is older
		row("c", "inbound", "signal_bond=gone"), row("d", "inbound"))

	var got []string
	for _, c := range plan.calls {
		for _, l := range c.legs {
			got = append(got, fmt.Sprint(l.uuid, ">", l.channel.get("signal_bond"), " ", c.orphan))
		}
	}
	want := []string{"a>b false", "b>a false", "c>gone true", "d> false"}
	if !slices.Equal(got, want) || len(plan.rowless) != 1 {
		t.Errorf("got %q, and without a row %+v", got, plan.rowless)
	}
}

func TestTheCSeqRisesWithEachRecovery(t *testing.T) {
	sent := clockCSeq(testTime) + 500
	current := row("a", "outbound", "sip_cseq="+strconv.FormatUint(sent, 10))
	for range 3 {
		l := planOf(nil, current).legs()[0]
		next, _ := strconv.ParseUint(l.channel.get("sip_invite_cseq"), 10, 31)
		if next <= sent {
			t.Fatalf("%d follows %d", next, sent)
		}
		sent, current.Metadata = next, l.channel.String()
	}
}

func TestPlainAudioGetsANewSource(t *testing.T) {
	if got := planOf(nil, row("a", "inbound", "rtp_use_ssrc=2")).legs()[0].channel.get("rtp_use_ssrc"); got == "2" {
		t.Errorf("got %q", got)
	}
}

func TestSRTPKeepsTheKeyOfTheAgreedSuite(t *testing.T) {
	material := " inline:" + strings.Repeat("Q", 40)
	agreed, last := "7 AES_CM_128_HMAC_SHA1_80"+material, "8 AES_CM_128_HMAC_SHA1_32"+material
	got := planOf(nil, row("a", "outbound", varOwnKey+"="+last,
		"srtp_remote_audio_crypto_key=7 AES_CM_128_HMAC_SHA1_80 inline:"+strings.Repeat("A", 40),
		"rtp_local_sdp_str=m=audio\r\na=crypto:"+agreed+"\r\na=crypto:"+last+"\r\n")).legs()[0].channel

	if got.get(varOwnKey) != agreed {
		t.Errorf("got %s", got)
	}
}

func TestOnlyAnAdmittedMemberSkipsThePIN(t *testing.T) {
	for seat, data := range map[picture.Seat]string{{}: "room+1234", {Admitted: true, Muted: true}: "room+1234+flags{mute}"} {
		known := picture.Leg{UUID: "a", Place: picture.Place{Application: picture.Conference, Data: "room+1234", Seat: seat}}
		got := planOf([]picture.Leg{known}, row("a", "inbound")).legs()[0].channel

		var steps []action
		got.editActions(func(actions []action) []action { steps = actions; return actions })
		want := []action{{"set", "a=<b>"}, {"conference", data}, {"hangup", ""}}
		if skips := got.get("conference_enforce_security") == "false"; skips != seat.Admitted || !slices.Equal(steps, want) {
			t.Errorf("%+v gave %s", seat, got)
		}
	}
}

func TestACallersTextStaysInItsHeader(t *testing.T) {
	dialog := picture.Dialog{Via: "SIP/2.0/UDP h", CallID: "c", Local: "<sip:b@h>", Remote: "<sip:a@h>;tag=1\r\nEvil: 1"}
	messages := farewell(picture.Leg{Dialog: dialog}, testTime)
	if len(messages) != 1 || !strings.HasPrefix(messages[0], "SIP/2.0 480") || strings.Contains(messages[0], "\nEvil") {
		t.Errorf("got %q", messages)
	}
}

func FuzzChannel(f *testing.F) {
	f.Add(row("a", "inbound").Metadata, "</variables>%41 +&amp;\r\n")
	f.Fuzz(func(t *testing.T, metadata, value string) {
		record, understood := parseChannel(metadata)
		if !understood {
			return
		}
		if record.String() != metadata {
			t.Fatalf("reading changed it to %s", record)
		}
		planOf([]picture.Leg{{UUID: "a", Place: picture.Place{Application: picture.Conference, Data: value}}},
			calldb.Row{UUID: "a", Profile: "internal", Metadata: metadata})

		again, _ := parseChannel(row("a", "inbound", "name="+value).Metadata)
		if got := again.get("name"); got != value {
			t.Errorf("%q came back as %q", value, got)
		}
	})
}
