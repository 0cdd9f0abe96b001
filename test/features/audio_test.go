package features_test

import (
	"slices"
	"strings"
	"time"

	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
)

// readRecording waits until FreeSWITCH has closed its files, and reads one.
func (o *office) readRecording(path string) phone.Recording {
	o.Helper()
	rig.Eventually(o, "the calls have ended", func() bool { return strings.Contains(o.fs.API(o, "status"), "\n0 session(s) - peak") })
	return phone.ReadRecording(o, path)
}

const window = phone.SampleRate / 50

// holds checks that a recording has each of these tones, and not a trace of the secret.
func (o *office) holds(t phone.Recording, tones ...int) {
	o.Helper()
	if length := t.Of(secret); length > 0 {
		first := slices.IndexFunc(slices.Collect(slices.Chunk(t, window)), func(samples phone.Recording) bool { return samples.Of(secret) > 0 })
		o.Errorf("the recording holds %v of the secret, from frame %d of %d", length, first+1, len(t)/window)
	}
	for _, tone := range tones {
		if length := t.Of(tone); length < 200*time.Millisecond {
			o.Errorf("the recording holds only %v of %d Hz", length, tone)
		}
	}
}
