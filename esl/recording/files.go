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
	// Moved is set once a transfer has taken it from the leg that started it. FreeSWITCH then cannot mask it, whatever it answers.
	Moved bool `json:"moved,omitempty"`
	// Interrupted is set while it ought to be running and is not.
	Interrupted bool `json:"interrupted,omitempty"`
}

type storedFiles struct {
	Leg   string `json:"leg"`
	Core  string `json:"core"`
	Files []file `json:"files"`
}

// recorder is how a running recording began.
type recorder struct {
	leg  string
	file file
	at   time.Time
	// clean is set while it is paused, if it cannot have heard anything masked before that.
	clean bool
}

// preBuffer is safely longer than the audio that FreeSWITCH holds back: at the start of a recording, and from then on
// when one side was silent. A mask blanks audio as it is written, not as it is heard, and a pause only postpones writing it.
const preBuffer = 800 * time.Millisecond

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
	began := file{Path: name, Options: optionsOf(event), Appendable: true}
	f.recorders[name] = &recorder{leg: leg.UUID, file: began, at: time.Now()}
	// A recording that began just as its leg's others were stopped was stopped with them. If not, survey finds it running.
	if state := f.state(leg); state.mask != nil && time.Since(state.stopped) < stopOverlap && event.Var("current_application") != "record" {
		began.Interrupted = true
		state.files = append(slices.DeleteFunc(state.files, func(file file) bool { return file.Path == name }), began)
	}
	// The event comes just before the recording is listed. That of the application `record` never is.
	var look func(wait time.Duration)
	look = func(wait time.Duration) {
		f.reconcile(leg)
		listed := slices.ContainsFunc(f.state(leg).files, func(file file) bool { return file.Path == name && !file.Interrupted })
		if !listed && !leg.Ended && f.recorders[name] != nil && wait < 3*time.Second {
			f.fs.After(wait, func() { look(2 * wait) })
		}
	}
	look(10 * time.Millisecond)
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
		if began := f.recorders[running.Path]; began != nil {
			began.file.Moved = began.file.Moved || began.leg != leg.UUID
			running = began.file
		}
		files = append(files, running)
	}
	state := f.state(leg)
	for _, old := range state.files {
		if old.Interrupted && !slices.ContainsFunc(files, func(running file) bool { return running.Path == old.Path }) {
			files = append(files, old)
		}
	}
	state.files = files
	return nil
}

func (f *Feature) saveFiles(leg *esl.Leg) {
	state, note := f.state(leg), ""
	if len(state.files) > 0 {
		note = esl.EncodeState(storedFiles{leg.UUID, f.fs.Core, state.files})
	}
	if note == state.saved {
		return
	}
	state.saved = note
	f.fs.SetVar(leg, filesVar, note)
	if f.fs.Partner(leg) != nil {
		f.checkpoint(leg)
	}
}
