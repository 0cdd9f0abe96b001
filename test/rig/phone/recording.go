package phone

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pbxmate/test/rig"
)

// Recording is the samples of a recorded file.
type Recording []int16

// ReadRecording reads a WAV, mixed to one channel, PCMU or raw samples.
func ReadRecording(t testing.TB, path string) Recording {
	t.Helper()
	data, err := os.ReadFile(path)
	rig.Must(t, err)
	var samples Recording
	if filepath.Ext(path) == ".PCMU" {
		for _, code := range data {
			samples = append(samples, DecodeMulaw(code))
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
		data = data[:len(data)-4*packetSamples]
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

// Of is for how long a tone sounds, to the nearest 20 ms.
func (r Recording) Of(hertz int) (length time.Duration) {
	for samples := range slices.Chunk(r, packetSamples) {
		if len(samples) == packetSamples && HasTone(samples, hertz) {
			length += packetTime
		}
	}
	return length
}

// LongestSilence is the longest stretch without a sound.
func (r Recording) LongestSilence() time.Duration {
	longest, run := 0, 0
	for _, sample := range r {
		run++
		if sample > 100 || sample < -100 {
			run = 0
		}
		longest = max(longest, run)
	}
	return time.Duration(longest) * time.Second / SampleRate
}
