package features_test

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
)

// tape is the samples of a recorded file.
type tape []int16

// play waits until FreeSWITCH has closed its files, and reads one: a WAV, mixed to one channel, PCMU or raw samples.
func (o *office) play(path string) tape {
	o.Helper()
	rig.Eventually(o, "the calls have ended", func() bool { return strings.Contains(o.fs.API(o, "status"), "\n0 session(s) - peak") })
	data, err := os.ReadFile(path)
	rig.Must(o, err)
	var samples tape
	if filepath.Ext(path) == ".PCMU" {
		for _, code := range data {
			samples = append(samples, phone.DecodeMulaw(code))
		}
		return samples
	}
	channels := 1
	if filepath.Ext(path) == ".wav" {
		channels = int(data[22])
		data = data[strings.Index(string(data), "data")+8:]
	}
	if channels == 2 {
		// FreeSWITCH may end a stereo file with a frame of uninitialised memory, whose noise would pass for any tone.
		data = data[:len(data)-4*window]
	}
	for frame := range slices.Chunk(data[:len(data)-len(data)%(2*channels)], 2*channels) {
		var sum int16
		for sample := range slices.Chunk(frame, 2) {
			sum += int16(binary.LittleEndian.Uint16(sample))
		}
		samples = append(samples, sum)
	}
	return samples
}

const window = phone.SampleRate / 50

// of is for how long a tone sounds, to the nearest 20 ms.
func (t tape) of(hertz int) (length time.Duration) {
	for samples := range slices.Chunk(t, window) {
		if len(samples) == window && phone.HasTone(samples, hertz) {
			length += 20 * time.Millisecond
		}
	}
	return length
}

func (t tape) longestSilence() time.Duration {
	longest, run := 0, 0
	for _, sample := range t {
		if run++; sample > 100 || sample < -100 {
			run = 0
		}
		longest = max(longest, run)
	}
	return time.Duration(longest) * time.Second / phone.SampleRate
}

// holds checks that a tape has each of these tones, and not a trace of the secret.
func (o *office) holds(t tape, tones ...int) {
	o.Helper()
	if length := t.of(secret); length > 0 {
		first := slices.IndexFunc(slices.Collect(slices.Chunk(t, window)), func(samples tape) bool { return samples.of(secret) > 0 })
		o.Errorf("the recording holds %v of the secret, from frame %d of %d", length, first+1, len(t)/window)
	}
	for _, tone := range tones {
		if length := t.of(tone); length < 200*time.Millisecond {
			o.Errorf("the recording holds only %v of %d Hz", length, tone)
		}
	}
}
