package recording

import (
	"fmt"
	"path"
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

// control sends commands such as mask to each running recording of a leg. One that FreeSWITCH
// cannot address is stopped instead, with the others of its leg, and left for restart.
func (f *Feature) control(leg *esl.Leg, commands func(file) []string) error {
	state := f.state(leg)
	obeyed := true
	// Stopping writes out the audio that a recording holds back, so each that can be masked must be first.
	for done := map[string]bool{}; ; {
		at := slices.IndexFunc(state.files, func(file file) bool { return !file.Interrupted && !done[file.Path] })
		if at < 0 {
			break
		}
		file := state.files[at]
		done[file.Path] = true
		obeyed = f.send(leg, file, commands(file)) && obeyed
		if !obeyed {
			if err := f.refreshFiles(leg); err != nil {
				return err
			}
		}
	}
	if obeyed {
		return nil
	}
	f.fs.Run("uuid_record " + leg.UUID + " stop all")
	state.stopped = time.Now()
	for i := range state.files {
		state.files[i].Interrupted = true
	}
	if err := f.refreshFiles(leg); err != nil {
		return err
	}
	if slices.ContainsFunc(state.files, func(file file) bool { return !file.Interrupted }) {
		return esl.Conflict.Errorf("FreeSWITCH neither masks nor stops a recording")
	}
	return nil
}

func (f *Feature) send(leg *esl.Leg, file file, commands []string) bool {
	for _, command := range commands {
		if _, err := f.fs.API("uuid_record " + leg.UUID + " " + command + " " + esl.Quote(file.Path)); err != nil {
			return false
		}
	}
	return !file.Moved
}

// restart starts a leg's interrupted recordings. It is never called for a masked call.
func (f *Feature) restart(leg *esl.Leg) error {
	state := f.state(leg)
	for i, old := range state.files {
		if !old.Interrupted {
			continue
		}
		// Other formats either refuse to append, or empty the file first.
		extension := path.Ext(old.Path)
		appends := old.Appendable && slices.Contains([]string{".wav", ".mp3"}, strings.ToLower(extension))
		next := file{Path: old.Path, Options: old.Options, Appendable: old.Options != nil}
		if !appends {
			base := partStamp.ReplaceAllString(strings.TrimSuffix(old.Path, extension), "")
			next.Path = base + strings.Replace(time.Now().UTC().Format("-20060102T150405.000Z"), ".", "", 1) + extension
		}
		options := append(slices.Clone(old.Options), fmt.Sprint("RECORD_APPEND=", appends), "RECORD_CHECK_BRIDGE=false")
		if _, err := f.fs.API(fmt.Sprintf("uuid_record %s start %s 0 {%s}", leg.UUID, esl.Quote(next.Path), strings.Join(options, ","))); err != nil {
			return err
		}
		state.files[i], f.recorders[next.Path] = next, &recorder{leg: leg.UUID, file: next, at: time.Now()}
		f.counters.Restarts.Add(1)
		f.fs.Log.Info("recording goes on", "path", next.Path, "call_id", leg.CallID)
	}
	return nil
}
