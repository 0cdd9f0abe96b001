package recovery

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"pbxmate/ha/picture"
)

// fifoSpacing keeps the order of a fifo's callers, whose legs all start at once.
const fifoSpacing = 150 * time.Millisecond

// settings are the applications that are run again on the way back to a place. They neither play nor ask anything.
var settings = []string{
	"set", "multiset", "unset", "export", "bridge_export", "set_profile_var", "limit",
	"bind_digit_action", "bind_meta_app", "digit_action_set_realm", "record_session", "start_dtmf",
}

// resumePlaces sends each leg straight back to where it was. FreeSWITCH would replay its extension from the top.
func resumePlaces(now time.Time, calls []*call) {
	var placed []*leg
	for _, call := range calls {
		first := call.legs[0]
		if place := first.known.Place; len(call.legs) == 1 && !call.orphan && place.Application != "" && isPlain(place.Data) {
			placed = append(placed, first)
		}
	}
	slices.SortStableFunc(placed, func(a, b *leg) int { return a.known.Place.Since.Compare(b.known.Place.Since) })

	ahead := map[string]time.Duration{} // by fifo
	for _, l := range placed {
		place := l.known.Place
		words := strings.Fields(place.Data)

		switch {
		case place.Application == picture.Conference:
			l.resumeSeat()
		case place.Application == picture.CallCenter:
			// mod_callcenter serves the highest sum of this score and the seconds waited.
			score := place.BaseScore + int(now.Unix()-place.Since.Unix())
			l.resume(place.Data, action{"set", "cc_base_score=" + strconv.Itoa(score)})
		case place.Application == picture.FIFO && len(words) > 1 && words[1] == "in":
			l.resume(place.Data, action{"sleep", strconv.FormatInt(ahead[words[0]].Milliseconds(), 10)})
			ahead[words[0]] += fifoSpacing
		case place.Application == picture.Voicemail && len(words) == 3 && words[0] != "check" && words[0] != "auth":
			l.resumeMessage(words[0], words[1], words[2])
		case place.Application == picture.FusionVoicemail:
			l.resume(place.Data)
			if isWord(place.Message) {
				l.message = &message{path: place.Message}
			}
		}
	}
}

// resume replays the settings that came before the place, then first, and then the place with this data and all that follows it.
func (l *leg) resume(data string, first ...action) (ok bool) {
	place := l.known.Place
	here := action{string(place.Application), place.Data}

	return l.channel.editActions(func(actions []action) []action {
		at := slices.Index(actions, here)
		if at < 0 {
			at = slices.IndexFunc(actions, func(a action) bool { return a.application == here.application })
		}

		before, after := actions, []action(nil) // a script may have run it
		if at >= 0 {
			before, after = actions[:at], actions[at+1:]
		}

		before = slices.DeleteFunc(slices.Clone(before), func(a action) bool {
			return !slices.Contains(settings, a.application) || slices.ContainsFunc(first, a.setsSameAs)
		})
		return slices.Concat(before, first, []action{{here.application, data}}, after)
	})
}

func (a action) setsSameAs(other action) bool {
	name, _, _ := strings.Cut(other.data, "=")
	return a.application == "set" && strings.HasPrefix(a.data, name+"=")
}

var memberFlags = regexp.MustCompile(`\+flags\{([^}]*)\}?`)

// resumeSeat lets a member back in without a PIN. One who had not given it yet is asked again.
func (l *leg) resumeSeat() {
	place := l.known.Place
	if !place.Seat.Admitted {
		l.resume(place.Data)
		return
	}

	var flags []string
	if match := memberFlags.FindStringSubmatch(place.Data); match != nil {
		flags = strings.FieldsFunc(match[1], func(r rune) bool { return r == '|' || r == ',' })
	}
	for name, has := range map[string]bool{"mute": place.Seat.Muted, "deaf": place.Seat.Deaf, "moderator": place.Seat.Moderator} {
		flags = slices.DeleteFunc(flags, func(flag string) bool { return flag == name })
		if has {
			flags = append(flags, name)
		}
	}
	slices.Sort(flags)

	data := memberFlags.ReplaceAllString(place.Data, "") + "+flags{" + strings.Join(flags, "|") + "}"
	resumed := l.resume(data)

	// A site that sets the variable itself has decided.
	if resumed && l.channel.get("conference_enforce_security") == "" {
		l.channel.set("conference_enforce_security", "false")
		l.channel.set(varAdmitted, "true")
		l.channel.unset("conference_member_id")
	}
}

// message is the part of a voicemail that the old master had recorded.
type message struct {
	box, path, callerNumber string
}

// isContinued holds for FusionPBX, which names the file after the leg, and so records the rest to the same one.
func (m *message) isContinued() bool { return m != nil && m.box == "" }

func (l *leg) resumeMessage(profile, domain, user string) {
	place := l.known.Place
	l.resume(place.Data)

	number := element(l.channel.tail, "caller_id_number")
	if !isWord(number) {
		number = "anonymous"
	}
	if box := user + "@" + domain + "@" + profile; isWord(box) && !strings.Contains(box, "=") && isWord(place.Message) {
		l.message = &message{box, place.Message, number}
	}
}

// skipGreeting has the caller go on with a message whose first part is safe. Otherwise the greeting asks for it again.
func (l *leg) skipGreeting(ctx context.Context, fs freeswitch) {
	if exists, _ := fs.api(ctx, "file_exists "+l.message.path); exists != "true" {
		l.message = nil
		return
	}
	l.channel.set("skip_greeting", "true")
	l.channel.set("skip_instructions", "true")
	if l.message.isContinued() {
		l.channel.set("RECORD_APPEND", "true")
	}
}

func (m *message) deliver(ctx context.Context, fs freeswitch) error {
	_, err := fs.api(ctx, fmt.Sprintf("voicemail_inject %s %s %s %[3]s", m.box, m.path, m.callerNumber))
	return err
}

// awaitsRecording holds while a script has not yet read RECORD_APPEND.
func (k *checker) awaitsRecording(l *leg) bool {
	records := func(up picture.Leg) bool { return up.UUID == l.uuid && up.Place.Message != "" }
	return l.message.isContinued() && !slices.ContainsFunc(k.tracker.Legs(), records)
}

// stopAppending lets a caller who records the message anew replace it.
func (k *checker) stopAppending(ctx context.Context, l *leg) {
	if l.message.isContinued() && !k.awaitsRecording(l) {
		k.command(ctx, l, "uuid_setvar", "RECORD_APPEND")
	}
}
