package recording

import (
	"encoding/xml"
	"errors"
	"slices"
	"strings"
	"time"

	"pbxmate/esl"
)

// conference is one room of mod_conference. FreeSWITCH cannot blank its own recordings, so a mask pauses them.
type conference struct {
	name       string
	members    []*esl.Leg
	recordings []conferenceRecording
	incomplete error           // why members or recordings may be missing
	ours       map[string]bool // the paths that a mask has paused, which an unmask resumes
}

type conferenceRecording struct {
	Path   string `xml:",chardata"`
	Status string `xml:"status,attr"`
}

const paused = "paused"

// conferenceListing is the answer to xml_list. A recording is listed as a member without a UUID.
type conferenceListing struct {
	Members    []string              `xml:"conference>members>member>uuid"`
	Recordings []conferenceRecording `xml:"conference>members>member>record_path"`
}

// conferenceOf is empty for a leg that is in none.
func (f *Feature) conferenceOf(leg *esl.Leg) *conference {
	if room := f.conferences[leg.Conference]; room != nil && slices.Contains(room.members, leg) {
		return room
	}
	return &conference{}
}

func (f *Feature) conferencesOf(legs []*esl.Leg) (rooms []*conference) {
	for _, leg := range legs {
		if room := f.conferenceOf(leg); room.name != "" && !slices.Contains(rooms, room) {
			rooms = append(rooms, room)
		}
	}
	return rooms
}

// refreshConference asks FreeSWITCH who and what is in a conference.
func (f *Feature) refreshConference(name string) {
	if name == "" {
		return
	}
	output, err := f.fs.API("conference " + esl.Quote(name) + " xml_list")
	if err != nil {
		delete(f.conferences, name) // it has ended
		return
	}

	room := &conference{name: name, ours: map[string]bool{}}
	if old := f.conferences[name]; old != nil {
		room.ours = old.ours
	}
	f.conferences[name] = room

	var listing conferenceListing
	if err := xml.Unmarshal([]byte(output), &listing); err != nil {
		room.incomplete = esl.Conflict.Errorf("cannot read who is in the conference %s: %v", name, err)
		room.members = f.fs.Select(func(leg *esl.Leg) bool { return leg.Conference == name })
		return
	}
	room.recordings = listing.Recordings
	for _, uuid := range listing.Members {
		f.addMember(room, uuid)
	}

	// FreeSWITCH announces a member some time before it lists them.
	for _, leg := range f.fs.Select(func(leg *esl.Leg) bool { return f.state(leg).announcedIn == name }) {
		if !slices.Contains(room.members, leg) {
			f.addMember(room, leg.UUID)
		}
	}
}

func (f *Feature) addMember(room *conference, uuid string) {
	member := f.fs.Leg(uuid)
	if member == nil || member.Conference != room.name {
		member = f.fs.Refresh(uuid)
	}

	switch {
	case member != nil:
		room.members = append(room.members, member)
	case !esl.IsWord(uuid):
		room.incomplete = esl.Conflict.Errorf("the UUID of a member of the conference %s is not safe in a command", room.name)
	}
}

func (f *Feature) conferenceChanged(event esl.Event) {
	name, action, member := event["Conference-Name"], event["Action"], f.fs.Leg(event.UUID())
	switch {
	case action == "start-recording":
		f.awaitConferenceRecording(name, event["Path"], 5*time.Millisecond)
	case action == "add-member" && member != nil:
		f.state(member).announcedIn = name
		f.state(member).stockKeys.stale = true
		f.reconcileConference(name)
		f.takeStockKeys(f.audience(member))
	case action == "del-member" && member != nil && f.state(member).announcedIn == name:
		f.state(member).announcedIn = ""
		f.reconcileConference(name)
	default:
		f.reconcileConference(name)
	}
}

// awaitConferenceRecording polls, because the event comes just before FreeSWITCH lists the recording.
func (f *Feature) awaitConferenceRecording(name, path string, wait time.Duration) {
	f.reconcileConference(name)

	room := f.conferences[name]
	missing := room != nil && !slices.ContainsFunc(room.recordings, func(r conferenceRecording) bool { return r.Path == path })
	if missing && wait < longestListingWait {
		f.fs.After(wait, func() { f.awaitConferenceRecording(name, path, 2*wait) })
	}
}

// reconcileConference masks all of a conference if any member is masked, and resumes its recordings otherwise.
func (f *Feature) reconcileConference(name string) {
	f.refreshConference(name)
	room := f.conferences[name]
	if room == nil {
		return
	}
	if len(room.members) == 0 {
		delete(f.conferences, name) // no event says when it ends
	}

	if f.maskOf(room.members) == nil {
		if err := f.resumeConference(room); err != nil {
			f.fs.Log.Error("cannot go on recording", "conference", name, "error", err)
		}
		return
	}

	// The first member stands for the conference's own recordings. The others need it only when they are new.
	for i, leg := range f.audience(room.members[0]) {
		if i == 0 || !f.state(leg).isMasked() {
			f.reconcile(leg)
		}
	}
}

// pauseConference pauses the recordings of the conference that a leg is in.
func (f *Feature) pauseConference(leg *esl.Leg, m mask) error {
	room := f.conferenceOf(leg)
	err := room.incomplete

	for i, recording := range room.recordings {
		if recording.Status != paused {
			room.ours[recording.Path] = true
			err = errors.Join(err, f.commandConference(room, "pause", i, paused))
		} else if m.Since.Before(f.attached) {
			room.ours[recording.Path] = true // the daemon before this one has paused it
		}
	}
	return err
}

func (f *Feature) resumeConference(room *conference) (err error) {
	for i, recording := range room.recordings {
		if room.ours[recording.Path] {
			err = errors.Join(err, f.commandConference(room, "resume", i, ""))
		}
	}

	clear(room.ours)
	return err
}

// commandConference brings the recording at an index to a status.
func (f *Feature) commandConference(room *conference, command string, index int, status string) error {
	recording := &room.recordings[index]
	output, err := f.fs.API("conference " + esl.Quote(room.name) + " " + command + " " + esl.Quote(recording.Path))
	if err != nil {
		return err
	}

	// FreeSWITCH answers +OK first, whatever follows.
	if strings.Contains(output, "\n-ERR") {
		return esl.Conflict.Errorf("FreeSWITCH does not %s a recording of the conference %s", command, room.name)
	}
	recording.Status = status
	return nil
}
