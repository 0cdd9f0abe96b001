package recording

import (
	"regexp"
	"slices"
	"strings"
	"time"

	"pbxmate/esl"
)

// file is one recording of a leg.
type file struct {
	Path    string   `json:"path"`
	Options []string `json:"options,omitempty"` // NAME=VALUE, as it was started
	// Appendable is set while this node holds the file, and knows how it was written.
	Appendable bool `json:"appendable,omitempty"`
	// Moved is set once a transfer has taken it from the leg that started it.
	// FreeSWITCH then cannot mask it, whatever it answers.
	Moved bool `json:"moved,omitempty"`
	// Interrupted is set while it ought to be running and is not.
	Interrupted bool `json:"interrupted,omitempty"`
}

// storedFiles is the value of filesVar.
type storedFiles struct {
	Leg   string `json:"leg"`
	Core  string `json:"core"`
	Files []file `json:"files"`
}

// recorder is a running recording, and how it began.
type recorder struct {
	leg   string
	file  file
	since time.Time // zero if it began before this connection
	// clean is set while it is paused, if it cannot have heard anything masked before that.
	clean bool
}

// preBuffer is safely longer than the audio that FreeSWITCH holds back: at the start of a recording, and from
// then on when one side was silent. A mask blanks audio as it is written, not as it is heard, and a pause
// only postpones writing it.
const preBuffer = 800 * time.Millisecond

// longestListingWait ends the polling for a recording that FreeSWITCH has announced and does not list.
const longestListingWait = 3 * time.Second

// stopOverlap is how long the event of a start may take to arrive.
const stopOverlap = 2 * time.Second

var (
	recorderPattern = regexp.MustCompile(`(?s)<function>session_record</function>\n  <target>(.*?)</target>\n  <thread-locked>`)
	partStamp       = regexp.MustCompile(`-\d{8}T\d{9}Z$`)
	optionValue     = regexp.MustCompile(`^\w+$`)
	// shapeOptions decide what is in a file.
	shapeOptions = []string{"RECORD_STEREO", "RECORD_STEREO_SWAP", "RECORD_READ_ONLY", "RECORD_WRITE_ONLY", "record_sample_rate"}
)

func optionsOf(event esl.Event) []string {
	var options []string
	for _, name := range shapeOptions {
		value := "false"
		for _, prefix := range []string{"variable_", "Recording-Variable-"} {
			for header, set := range event {
				if strings.EqualFold(header, prefix+name) && optionValue.MatchString(set) {
					value = set
				}
			}
		}
		options = append(options, name+"="+value)
	}
	return options
}

func (f *Feature) recordingStarted(event esl.Event, leg *esl.Leg) {
	name := event["Record-File-Path"]
	started := file{Path: name, Options: optionsOf(event), Appendable: true}
	f.recorders[name] = &recorder{leg: leg.UUID, file: started, since: time.Now()}

	// A recording that began just as its leg's others were stopped was stopped with them.
	// If not, refreshFiles finds it running.
	state := f.state(leg)
	justStopped := state.isMasked() && time.Since(state.stopped) < stopOverlap
	if justStopped && event.Var("current_application") != "record" {
		started.Interrupted = true
		state.files = slices.DeleteFunc(state.files, func(file file) bool { return file.Path == name })
		state.files = append(state.files, started)
	}

	f.reconcileUntilListed(leg, name, 10*time.Millisecond)
}

// reconcileUntilListed polls, because the event comes just before FreeSWITCH lists the recording.
// That of the application `record` is never listed.
func (f *Feature) reconcileUntilListed(leg *esl.Leg, name string, wait time.Duration) {
	f.reconcile(leg)

	listed := slices.ContainsFunc(f.state(leg).files, func(file file) bool {
		return file.Path == name && !file.Interrupted
	})
	over := leg.Ended || f.recorders[name] == nil
	if !listed && !over && wait < longestListingWait {
		f.fs.After(wait, func() { f.reconcileUntilListed(leg, name, 2*wait) })
	}
}

// refreshFiles asks FreeSWITCH which recordings a leg really has.
func (f *Feature) refreshFiles(leg *esl.Leg) error {
	listing, err := f.fs.API("uuid_buglist " + leg.UUID)
	if err != nil {
		return err
	}

	var files []file
	for _, match := range recorderPattern.FindAllStringSubmatch(listing, -1) {
		running := file{Path: match[1]}
		if known := f.recorders[running.Path]; known != nil {
			known.file.Moved = known.file.Moved || known.leg != leg.UUID
			running = known.file
		}
		files = append(files, running)
	}

	state := f.state(leg)
	state.listeners = strings.Count(listing, "<function>eavesdrop</function>")
	for _, old := range state.files {
		isRunning := slices.ContainsFunc(files, func(running file) bool { return running.Path == old.Path })
		if old.Interrupted && !isRunning {
			files = append(files, old)
		}
	}
	state.files = files
	return nil
}

func (f *Feature) saveFiles(leg *esl.Leg) {
	state := f.state(leg)
	stored := ""
	if len(state.files) > 0 {
		stored = esl.EncodeState(storedFiles{leg.UUID, f.fs.Core, state.files})
	}
	if stored == state.saved {
		return
	}

	state.saved = stored
	f.fs.SetVar(leg, filesVar, stored)
	if f.fs.Partner(leg) != nil {
		f.checkpoint(leg)
	}
}
