package failover

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pbxmate/ha/election"
	"pbxmate/ha/recovery"
	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/phone"
	"pbxmate/test/rig/postgres"
)

// What FreeSWITCH plays, in hertz.
const (
	holdMusic = 300
	prompt    = 2900
)

const officeDomain = "a.test"

// office is a pair with users, a conference, queues and voicemail.
type office struct {
	*pair.Pair
	db      *postgres.Server
	master  *pair.Node
	storage string
	users   int
}

func tone(hertz, milliseconds int) string {
	return fmt.Sprintf("tone_stream://%%(%d,0,%d)", milliseconds, hertz)
}

func extension(pattern string, actions ...string) string {
	text := `<extension name="x"><condition field="destination_number" expression="^` + pattern + `$">`
	for _, step := range actions {
		application, data, _ := strings.Cut(step, " ")
		text += fmt.Sprintf(`<action application=%q data=%q/>`, application, data)
	}
	return text + "</condition></extension>\n"
}

// startOffice gives the daemons these keys of [ha] too.
func startOffice(t *testing.T, keys ...string) *office {
	t.Helper()
	freeswitch.Binary(t)
	o := &office{Pair: pair.New(t), storage: t.TempDir()}
	o.db, o.master = o.StartDatabase(t), o.A

	options := pair.Options(o.db)
	options.Modules = []string{"mod_conference", "mod_callcenter", "mod_fifo", "mod_voicemail", "mod_lua"}
	options.Globals = map[string]string{"hold_music": tone(holdMusic, 1000), "fifo_music": tone(holdMusic, 1000)}
	options.Users = map[string][]string{}
	for number := 200; number < 500; number++ {
		options.Users[officeDomain] = append(options.Users[officeDomain], fmt.Sprint(number))
	}

	certificates := t.TempDir()
	certificate, key := rig.Certificate(t, certificates, pair.Floating)
	rig.WriteFile(t, certificates, "agent.pem", readFile(t, certificate)+readFile(t, key))
	options.ForUsers = freeswitch.Params{
		"tls": "true", "tls-sip-port": "5061", "tls-cert-dir": certificates,
		"apply-nat-acl": "rfc1918.auto", "local-network-acl": "loopback.auto",
	}

	greeting := rig.WriteFile(t, o.storage, "greeting.ul", strings.Repeat("\xff", phone.SampleRate))
	toUser := "bridge user/$1@" + officeDomain
	options.Dialplan = extension(`(\d{3})`, toUser) +
		extension(`secure(\d+)`, "export nolocal:rtp_secure_media=mandatory", toUser) +
		extension(`in(PCM[AU])(\d+)`, "bridge {absolute_codec_string=$1}user/$2@"+officeDomain) +
		extension(`limited(\d+)-(\d+)`, "sched_hangup +$2", toUser) +
		extension(`absent(\d+)`, "set continue_on_fail=true", toUser, "answer",
			"set voicemail_greeting_path="+greeting, "set skip_instructions=true", "voicemail default "+officeDomain+" $1") +
		extension(`scripted(\d+)`, "set continue_on_fail=true", toUser, "answer", "set folder="+o.storage, "lua app.lua voicemail") +
		extension(`strict(\d+)`, "set rtp_secure_media=mandatory", "export nolocal:rtp_secure_media=mandatory", toUser) +
		extension(`looped(\d+)`, "set loopback_bowout=false", "bridge {loopback_bowout=false}loopback/$1/default") +
		extension("conference", "answer", "playback "+tone(prompt, 200), "conference room@default+1234") +
		extension("queue", "answer", "playback "+tone(prompt, 200), "callcenter support") +
		extension("fifo", "answer", "fifo line in") +
		extension("outside", "bridge sofia/external/callee@"+pair.OutsideHost+":5062") +
		extension("next", "answer", "fifo line out nowait")
	options.PublicDialplan = extension(`(.*)`, "transfer $1 XML default")
	options.Configurations = fmt.Sprintf(readFile(t, "testdata/office.xml"),
		options.Core["core-db-dsn"], o.storage, tone(holdMusic, 1000))

	o.StartFreeSWITCH(t, options)
	for _, node := range []*pair.Node{o.A, o.B} {
		rig.WriteFile(t, node.FreeSWITCH.Dir, "app.lua", readFile(t, "testdata/voicemail.lua"))
	}
	o.Start(t, liveTable+strings.Join(keys, "\n")+"\n")
	return o
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	rig.Must(t, err)
	return string(text)
}

// user registers a phone with a number of its own.
func (o *office) user(t *testing.T, options phone.Options) *phone.Phone {
	t.Helper()
	options.User, options.Domain, options.Password = o.newNumber(), officeDomain, freeswitch.Password
	options.Server = pair.Floating + ":5060"
	if options.Transport == "tls" {
		options.Server = pair.Floating + ":5061"
	}

	user := o.Phone(t, options)
	user.Register(t)
	o.awaitRegistration(t, user.User)
	return user
}

func (o *office) newNumber() string {
	o.users++
	return fmt.Sprint(199 + o.users)
}

func (o *office) awaitRegistration(t *testing.T, user string) {
	t.Helper()
	rig.Eventually(t, "the registration is stored", func() bool {
		contact, _ := o.master.FreeSWITCH.TryAPI("sofia_contact */" + user + "@" + officeDomain)
		return strings.Contains(contact, "sip:")
	})
}

func (o *office) outsider(t *testing.T, hertz int) *phone.Phone {
	t.Helper()
	o.users++
	return o.Phone(t, phone.Options{Server: pair.Floating + ":5080", User: fmt.Sprint(5550000 + o.users), Tone: hertz})
}

func (o *office) callee(t *testing.T) *phone.Phone {
	t.Helper()
	return o.user(t, phone.Options{Tone: pair.CalleeTone})
}

func connect(t *testing.T, caller *phone.Phone, number string, callee *phone.Phone) pair.BridgedCall {
	t.Helper()
	call := pair.BridgedCall{Caller: caller.Dial(t, number), Callee: callee.Incoming(t)}
	call.Callee.Answer(t)
	call.Caller.WaitAnswered(t)
	return call
}

// plainCall goes from the profile "external" to the profile "internal".
func (o *office) plainCall(t *testing.T) pair.BridgedCall {
	t.Helper()
	callee := o.callee(t)
	return connect(t, o.outsider(t, pair.CallerTone), callee.User, callee)
}

// legOf is the UUID of a phone's call on the master.
func (o *office) legOf(t *testing.T, call *phone.Session) (uuid string) {
	t.Helper()
	rig.Eventually(t, "the leg has a row", func() bool {
		return o.db.DB.QueryRow(`SELECT uuid FROM recovery WHERE metadata LIKE '%<sip_call_id>' || $1 || '<%'`, call.ID()).Scan(&uuid) == nil
	})
	return uuid
}

// failOver returns when the other node is master, and has been through `sofia recover`.
func (o *office) failOver(t *testing.T, fault func(old *pair.Node)) {
	t.Helper()
	old := o.master
	o.master = o.Other(old)
	fault(old)
	o.master.Await(t, election.Master)
}

func crash(n *pair.Node) { n.FreeSWITCH.Kill() }

// outcome waits until the master has seen to every call.
func (o *office) outcome(t *testing.T) (outcome recovery.Outcome) {
	t.Helper()
	rig.Eventually(t, "every call has been checked", func() bool {
		changes := o.master.Status(t).Transitions
		last := changes[len(changes)-1].Recovery
		if last == nil || last.Calls == nil {
			return false
		}
		outcome = *last.Calls
		return outcome.Pending == 0
	})
	return outcome
}

func (o *office) wantBack(t *testing.T, calls int) {
	t.Helper()
	if got := o.outcome(t); got.Recovered != calls || len(got.Lost) > 0 {
		t.Fatalf("of %d calls: %s", calls, got)
	}
}

// repair makes the failed node a standby again.
func (o *office) repair(t *testing.T) {
	t.Helper()
	old := o.Other(o.master)
	old.Restore(t)
	old.ReviveFreeSWITCH(t)
	o.Settle(t, o.master)
}

// listen returns the next stretch of audio that a phone is sent, of which there may be none.
func listen(call *phone.Session, length time.Duration) []int16 {
	from := len(call.Samples())
	time.Sleep(length)
	return call.Samples()[from:]
}

func hasTone(samples []int16, hertz int) bool {
	const window = phone.SampleRate / 10
	for part := range slices.Chunk(samples, window) {
		if len(part) == window && phone.HasTone(part, hertz) {
			return true
		}
	}
	return false
}

// survivor is one kind of call that must come back.
type survivor struct {
	name      string
	calls     int
	reconnect func(*testing.T) // after the address has moved; may be nil
	check     func(*testing.T) // after each failover
	finish    func(*testing.T) // after the last; may be nil
}

func talking(name string, call pair.BridgedCall) survivor {
	return survivor{
		name: name, calls: 1,
		check: func(t *testing.T) { pair.AwaitAudio(t, call) },
		finish: func(t *testing.T) {
			call.Caller.Hangup(t)
			call.Callee.WaitEnded(t)
		},
	}
}

// mix sets up each kind of call that the manual says survives, but for voicemail, which has an end.
func (o *office) mix(t *testing.T) []survivor {
	t.Helper()
	return []survivor{
		talking("plain", o.plainCall(t)), o.reinvited(t), o.held(t, "held by the callee"), o.held(t, "held by the caller"),
		o.secure(t, "SRTP by the dialplan's order", "strict", 0), o.secure(t, "SRTP after an hour", "secure", time.Hour),
		o.limited(t), o.streamedTrunk(t), o.behindNAT(t, "tcp", "tls"), o.behindNAT(t, "tls", "tcp"),
		o.conference(t), o.queue(t), o.fifo(t),
	}
}

// reinvited has new offers from each side after each failover. FreeSWITCH's is the one that a mask makes.
func (o *office) reinvited(t *testing.T) survivor {
	call := o.plainCall(t)
	reinvite := func(t *testing.T) {
		for _, end := range []*phone.Session{call.Caller, call.Callee} {
			before := end.Reinvites()
			o.master.FreeSWITCH.API(t, "uuid_media_reneg "+o.legOf(t, end))
			rig.Eventually(t, "FreeSWITCH has sent a re-INVITE", func() bool { return end.Reinvites() > before })
		}
		pair.AwaitAudio(t, call)
		call.Caller.Resume(t)
		call.Callee.Hold(t)
		call.Callee.Resume(t)
		pair.AwaitAudio(t, call)
	}
	reinvite(t)

	s := talking("re-INVITEd from both sides", call)
	s.check = reinvite
	return s
}

func (o *office) held(t *testing.T, name string) survivor {
	call := o.plainCall(t)
	holder, waiting, waitingSays := call.Callee, call.Caller, pair.CallerTone
	if strings.HasSuffix(name, "caller") {
		holder, waiting, waitingSays = call.Caller, call.Callee, pair.CalleeTone
	}
	pair.AwaitAudio(t, call)
	holder.Hold(t)
	waiting.WaitHears(t, holdMusic)
	since := len(holder.Samples())

	return survivor{
		name: name, calls: 1,
		check: func(t *testing.T) {
			waiting.WaitHears(t, holdMusic)
			if hasTone(holder.Samples()[since:], waitingSays) {
				t.Error("the holder was sent the other party's audio")
			}
		},
		finish: func(t *testing.T) {
			holder.Resume(t)
			pair.AwaitAudio(t, call)
			waiting.Hangup(t)
			holder.WaitEnded(t)
		},
	}
}

func (o *office) secure(t *testing.T, name, prefix string, talk time.Duration) survivor {
	callee := o.user(t, phone.Options{Tone: pair.CalleeTone, SRTP: true})
	call := connect(t, o.user(t, phone.Options{Tone: pair.CallerTone, SRTP: true}), prefix+callee.User, callee)
	pair.AwaitAudio(t, call)
	call.Caller.SkipAhead(t, talk)
	call.Callee.SkipAhead(t, talk/2)
	pair.AwaitAudio(t, call)

	s := talking(name, call)
	hangUp := s.finish
	s.finish = func(t *testing.T) {
		call.Callee.Hold(t)
		call.Caller.WaitHears(t, holdMusic)
		call.Callee.Resume(t)
		pair.AwaitAudio(t, call)
		hangUp(t)
	}
	return s
}

// limited has a hang-up scheduled, whose time must not move.
func (o *office) limited(t *testing.T) survivor {
	callee := o.callee(t)
	call := connect(t, o.outsider(t, pair.CallerTone), "limited"+callee.User+"-36000", callee)
	takeDue := func(t *testing.T) (due int64) {
		const task = `DELETE FROM tasks WHERE task_desc = 'switch_ivr_schedule_hangup' RETURNING task_runtime`
		rig.Eventually(t, "the hang-up is scheduled", func() bool { return o.db.DB.QueryRow(task).Scan(&due) == nil })
		return due
	}
	first := takeDue(t)

	s := talking("scheduled hang-up", call)
	s.check = func(t *testing.T) {
		pair.AwaitAudio(t, call)
		if due := takeDue(t); due != first {
			t.Errorf("the hang-up has moved by %d s", due-first)
		}
	}
	return s
}

// streamedTrunk calls over TCP, from a port on which it takes no connections.
func (o *office) streamedTrunk(t *testing.T) survivor {
	trunk := o.Phone(t, phone.Options{Server: pair.Floating + ":5080", Tone: pair.CallerTone, Transport: "tcp", Listens: true})
	callee := o.callee(t)
	return talking("from a trunk over TCP", connect(t, trunk, callee.User, callee))
}

func (o *office) behindNAT(t *testing.T, callerOn, calleeOn string) survivor {
	caller := o.user(t, phone.Options{Tone: pair.CallerTone, Transport: callerOn})
	callee := o.user(t, phone.Options{Tone: pair.CalleeTone, Transport: calleeOn})

	s := talking(callerOn+" to "+calleeOn, connect(t, caller, callee.User, callee))
	s.reconnect = func(t *testing.T) {
		for _, user := range []*phone.Phone{callee, caller} {
			user.Connect(t)
			user.Register(t)
		}
	}
	return s
}

func (o *office) conference(t *testing.T) survivor {
	const speakerSays, mutedSays = 1200, 1600
	members := func() string { list, _ := o.master.FreeSWITCH.TryAPI("conference room list"); return list }
	join := func(hertz int) *phone.Session {
		before := strings.Count(members(), "sofia/")
		call := o.outsider(t, hertz).Call(t, "conference")
		call.WaitHears(t, holdMusic) // which asks for the PIN
		call.Press(t, "1234#")
		rig.Eventually(t, "the member has joined", func() bool { return strings.Count(members(), "sofia/") > before })
		return call
	}
	speaker, muted := join(speakerSays), join(mutedSays)
	speaker.WaitHears(t, mutedSays)
	o.master.FreeSWITCH.API(t, "conference room mute last")
	muted.WaitHears(t, speakerSays)
	listen(speaker, 300*time.Millisecond)
	since := len(speaker.Samples())

	return survivor{
		name: "conference", calls: 2,
		check: func(t *testing.T) {
			muted.WaitHears(t, speakerSays)
			for _, hertz := range []int{mutedSays, prompt, holdMusic} {
				if hasTone(speaker.Samples()[since:], hertz) {
					t.Errorf("the speaker has heard %d Hz", hertz)
				}
			}
		},
		finish: func(t *testing.T) {
			o.master.FreeSWITCH.API(t, "conference room unmute all")
			speaker.WaitHears(t, mutedSays)

			// A seat is no key to the next conference.
			o.master.FreeSWITCH.API(t, "uuid_transfer "+o.legOf(t, muted)+" conference XML default")
			muted.WaitHears(t, holdMusic)
			speaker.Hangup(t)
			muted.Hangup(t)
		},
	}
}

// waiters join a queue a second apart, since mod_callcenter counts in seconds. Each says a tone of its own.
func (o *office) waiters(t *testing.T, name, number string, take func(*testing.T) *phone.Session) survivor {
	tones := []int{1200, 1600, 2000}
	var calls []*phone.Session
	for _, hertz := range tones {
		call := o.outsider(t, hertz).Call(t, number)
		call.WaitHears(t, holdMusic)
		calls = append(calls, call)
		time.Sleep(1500 * time.Millisecond)
	}

	return survivor{
		name: name, calls: len(calls),
		check: func(t *testing.T) {
			for _, call := range calls {
				call.WaitHears(t, holdMusic)
			}
		},
		finish: func(t *testing.T) {
			for i, hertz := range tones {
				agent := take(t)
				rig.Eventually(t, "the agent hears a caller", func() bool { return slices.ContainsFunc(tones, agent.Heard) })
				if !agent.Heard(hertz) {
					t.Fatalf("caller %d has lost the place", i+1)
				}
				calls[i].Hangup(t)
				agent.WaitEnded(t)
			}
		},
	}
}

func (o *office) queue(t *testing.T) survivor {
	return o.waiters(t, "call centre", "queue", func(t *testing.T) *phone.Session {
		agent := o.callee(t)
		for _, command := range []string{
			"agent add %s callback", "agent set contact %[1]s user/%[1]s@" + officeDomain, "tier add support %s 1 1", "agent set status %s Available",
		} {
			o.master.FreeSWITCH.API(t, "callcenter_config "+fmt.Sprintf(command, agent.User))
		}

		call := agent.Incoming(t)
		call.Answer(t)
		o.master.FreeSWITCH.API(t, "callcenter_config agent set status "+agent.User+" 'Logged Out'")
		return call
	})
}

func (o *office) fifo(t *testing.T) survivor {
	return o.waiters(t, "fifo", "fifo", func(t *testing.T) *phone.Session { return o.outsider(t, pair.CalleeTone).Call(t, "next") })
}

// messages are the files in a user's voicemail box.
func (o *office) messages(t *testing.T, user string) (paths []string) {
	t.Helper()
	list, _ := o.master.FreeSWITCH.TryAPI("vm_list " + user + "@" + officeDomain)
	for field := range strings.SplitSeq(list, ":") {
		if filepath.Ext(field) == ".wav" {
			paths = append(paths, field)
		}
	}
	return paths
}
