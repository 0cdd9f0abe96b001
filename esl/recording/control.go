package recording

import (
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"pbxmate/esl"
)

// control sends commands such as mask to each running recording of a leg. One that FreeSWITCH
// cannot address is stopped instead, with the others of its leg, and left for restart.
func (f *Feature) control(leg *esl.Leg, commands func(file) []string) error {
	state := f.state(leg)
	done := map[string]bool{}
	allObeyed := true

	// Stopping writes out the audio that a recording holds back, so each that can be masked must be first.
	for {
		next := slices.IndexFunc(state.files, func(file file) bool { return !file.Interrupted && !done[file.Path] })
		if next < 0 {
			break
		}
		file := state.files[next]
		done[file.Path] = true

		obeyed := f.send(leg, file, commands(file))
		allObeyed = allObeyed && obeyed
		if allObeyed {
			continue
		}
		if err := f.refreshFiles(leg); err != nil {
			return err
		}
	}

	if allObeyed {
		return nil
	}
	return f.stopAll(leg)
}

func (f *Feature) stopAll(leg *esl.Leg) error {
	f.fs.Run("uuid_record " + leg.UUID + " stop all")

	state := f.state(leg)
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

// send reports whether the recording has obeyed.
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

		next, appends := old.continuation()
		options := append(slices.Clone(old.Options), fmt.Sprint("RECORD_APPEND=", appends), "RECORD_CHECK_BRIDGE=false")
		command := fmt.Sprintf("uuid_record %s start %s 0 {%s}", leg.UUID, esl.Quote(next.Path), strings.Join(options, ","))
		if _, err := f.fs.API(command); err != nil {
			return err
		}

		state.files[i] = next
		f.recorders[next.Path] = &recorder{leg: leg.UUID, file: next, since: time.Now()}
		f.counters.Restarts.Add(1)
		f.fs.Log.Info("recording goes on", "path", next.Path, "call_id", leg.CallID)
	}
	return nil
}

// continuation is where an interrupted recording goes on: in the same file, or in a new part named after the time.
func (old file) continuation() (next file, appends bool) {
	next = file{Path: old.Path, Options: old.Options, Appendable: old.Options != nil}

	// Other formats either refuse to append, or empty the file first.
	extension := path.Ext(old.Path)
	if old.Appendable && slices.Contains([]string{".wav", ".mp3"}, strings.ToLower(extension)) {
		return next, true
	}

	base := partStamp.ReplaceAllString(strings.TrimSuffix(old.Path, extension), "")
	stamp := strings.Replace(time.Now().UTC().Format("-20060102T150405.000Z"), ".", "", 1)
	next.Path = base + stamp + extension
	return next, false
}
