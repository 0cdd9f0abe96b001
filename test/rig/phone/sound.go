package phone

import (
	"math"
	"math/bits"
	"math/cmplx"
)

// SampleRate is that of PCMU.
const SampleRate = 8000

const amplitude = 6000

// HasTone reports whether samples hold a tone at a tenth or more of the level that phones speak at.
func HasTone(samples []int16, hertz int) bool {
	var sum complex128
	for i, sample := range samples {
		sum += cmplx.Rect(float64(sample), 2*math.Pi*float64(hertz*i)/SampleRate)
	}
	return 2*cmplx.Abs(sum) > float64(len(samples))*amplitude/10
}

func toneSample(hertz int, index uint32) int16 {
	return int16(amplitude * math.Sin(2*math.Pi*float64(hertz)*float64(index%SampleRate)/SampleRate))
}

const mulawBias = 0x84

func encodeMulaw(sample int16) byte {
	level, sign := int(sample), 0
	if level < 0 {
		level, sign = -level, 0x80
	}
	level = min(level+mulawBias, math.MaxInt16)
	exponent := bits.Len(uint(level)) - 8
	return ^byte(sign | exponent<<4 | level>>(exponent+3)&0x0f)
}

// DecodeMulaw gives the sample of one byte of PCMU.
func DecodeMulaw(code byte) int16 {
	code = ^code
	level := (int16(code&0x0f)<<3+mulawBias)<<(code>>4&7) - mulawBias
	if code&0x80 != 0 {
		return -level
	}
	return level
}
