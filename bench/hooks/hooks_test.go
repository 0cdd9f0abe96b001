// Package hooks_test measures what the call features add to the set-up of a call.
package hooks_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/phone"
)

const (
	callsUp       = 200
	rounds        = 10 // of each kind, in turn, so that a drift of the machine hits both alike
	callsPerRound = 200
	warmUp        = 20 // calls that are not timed, while FreeSWITCH reloads and the daemon reads its 400 legs
	parks         = 20
	allowed       = 10 * time.Millisecond

	features = "[caller_id]\n[parking]\nslots = [\"*701-*799\"]\n[recording]\n"
	// The calls in the background bypass media, which on two cores would drown what is measured.
	dialplan = `<extension name="background" continue="true"><condition field="destination_number" expression="^204$">
		<action application="set" data="bypass_media=true"/></condition></extension>
		<extension name="user"><condition field="destination_number" expression="^(20\d)$">
		<action application="bridge" data="user/$1@${domain_name}"/></condition></extension>`
)

type setUp struct{ ring, answer []time.Duration }

// BenchmarkHooks times calls by a user who holds another, which is the longest path through the hooks,
// and then the lamps of parking slots.
func BenchmarkHooks(b *testing.B) {
	fs := freeswitch.Start(b, freeswitch.Options{
		Users: map[string][]string{"a.test": {"201", "202", "203", "204"}},
		Core:  freeswitch.Params{"loglevel": "notice"},
	})
	user := func(number string) *phone.Phone {
		p := phone.New(b, phone.Options{Server: fs.Internal(), Domain: "a.test", User: number, Password: freeswitch.Password, Mute: true})
		p.Register(b)
		return p
	}
	connect := func(from, to *phone.Phone) (dialled, taken *phone.Session) {
		dialled = from.Dial(b, to.User)
		taken = to.Incoming(b)
		taken.Answer(b)
		dialled.WaitAnswered(b)
		return dialled, taken
	}
	agent := rig.StartDaemon(b, fs.Table()+features)
	include, err := agent.Command(b, "dialplan")
	rig.Must(b, err)
	hooks := `<X-PRE-PROCESS cmd="include" data="` + rig.WriteFile(b, fs.Dir, "pbxmate.xml", include) + `"/>` + "\n"
	fs.Dialplan = "\n" + hooks + dialplan
	fs.Reload(b)

	caller, callee, busy, alsoBusy := user("201"), user("202"), user("203"), user("204")
	awaitBridge := func(one, other *phone.Phone) {
		rig.Eventually(b, "the call is bridged", func() bool {
			list, _ := agent.Command(b, "freeswitch", "calls")
			return callsBetween(list, one.User, other.User) == 1
		})
	}
	held, _ := connect(caller, busy)
	awaitBridge(caller, busy)
	held.Hold(b)
	for range callsUp - 1 {
		connect(busy, alsoBusy)
	}

	measure := func(into *setUp, shown string) {
		fs.Reload(b)
		for i := range warmUp + callsPerRound {
			dialled, taken := connect(caller, callee)
			if got := partyIn(taken.Invite.Header("From")); got != shown {
				b.Fatalf("the call came from %s, want %s", got, shown)
			}
			if i >= warmUp {
				into.ring, into.answer = append(into.ring, taken.Began.Sub(dialled.Began)), append(into.answer, dialled.SetUpTime())
			}
			dialled.Hangup(b)
			taken.WaitEnded(b)
		}
	}
	var with, without setUp
	for range rounds {
		agent.Kill()
		fs.Dialplan = dialplan
		measure(&without, "201")
		agent.Restart(b)
		agent.WaitFor(b, "FreeSWITCH is connected")
		fs.Dialplan = "\n" + hooks + dialplan
		measure(&with, "203")
	}
	if list, _ := agent.Command(b, "freeswitch", "calls"); callsBetween(list, "203", "204") != callsUp-1 || held.Ended() {
		b.Errorf("the calls did not stay up:\n%s", list[:min(len(list), 500)])
	}

	b.ReportMetric(0, "ns/op")
	report(b, "ring", with.ring, without.ring)
	report(b, "answer", with.answer, without.answer)

	var slowest time.Duration
	timed := func(change func() *phone.Lamp, lit bool) {
		began := time.Now()
		change().Wait(b, lit)
		slowest = max(slowest, time.Since(began))
	}
	for i := range parks {
		slot := fmt.Sprint("*", 701+i)
		lamp := callee.Subscribe(b, slot)
		parked, taken := connect(busy, callee)
		awaitBridge(busy, callee)
		timed(func() *phone.Lamp { taken.Transfer(b, slot); return lamp }, true)
		timed(func() *phone.Lamp { return alsoBusy.Subscribe(b, slot) }, true)
		timed(func() *phone.Lamp { parked.Hangup(b); return lamp }, false)
	}
	b.ReportMetric(slowest.Seconds()*1000, "slowest-lamp-ms")
}

func callsBetween(list, one, other string) int {
	return strings.Count(list, " "+one+" "+other+" ") + strings.Count(list, " "+other+" "+one+" ")
}

func partyIn(from string) string {
	_, uri, _ := strings.Cut(from, "<sip:")
	number, _, _ := strings.Cut(uri, "@")
	return number
}

func report(b *testing.B, until string, with, without []time.Duration) {
	percentile := func(times []time.Duration, p int) time.Duration {
		return slices.Sorted(slices.Values(times))[len(times)*p/100-1]
	}
	added := percentile(with, 99) - percentile(without, 99)
	b.ReportMetric(added.Seconds()*1000, until+"-p99-added-ms")
	b.Logf("until the %s: median %v with the hooks and %v without; 99th percentile %v and %v (the target is under %v more)",
		until, percentile(with, 50), percentile(without, 50), percentile(with, 99), percentile(without, 99), allowed)
}
