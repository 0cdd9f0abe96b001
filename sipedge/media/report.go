package media

import (
	"strconv"

	"pbxmate/sipedge/media/ng"
)

// A call has one-way audio when one side sent at least half a second of it, and the other next to nothing.
const (
	audiblePackets = 25
	strayPackets   = 3
)

// Report is what became of a call's media. It is never changed.
type Report struct {
	Relay    string `json:"relay,omitempty"`
	SRTP     bool   `json:"srtp,omitempty"`
	Fallback string `json:"fallback,omitempty"` // why the call went direct

	// These are known once the call has ended, if the relay answered.
	FromPBX     *Stream `json:"from_pbx,omitempty"`
	FromCarrier *Stream `json:"from_carrier,omitempty"`
	OneWay      bool    `json:"one_way,omitempty"`
}

// Stream is the audio that the relay received from one side.
type Stream struct {
	Packets int64 `json:"packets"`
	Bytes   int64 `json:"bytes"`
	Errors  int64 `json:"errors"` // packets that it could not decrypt or send on

	Quality *Quality `json:"quality,omitempty"`
}

// Quality is what a side's own RTCP says of the audio that it hears. rtpengine has it only if both sides report.
type Quality struct {
	Lost        int64   `json:"lost"`
	LossPercent int64   `json:"loss_percent"`
	JitterMS    int64   `json:"jitter_ms"`
	MOS         float64 `json:"mos,omitempty"`
}

// withFigures adds what the reply to a delete says.
func (r Report) withFigures(reply ng.Value, key sessionKey) *Report {
	tags, sources := reply.Get("tags"), reply.Get("SSRC")
	r.FromPBX = readStream(tags.Get(key.tags[PBX]), sources)
	r.FromCarrier = readStream(tags.Get(key.tags[Carrier]), sources)

	if r.FromPBX != nil && r.FromCarrier != nil {
		pbx, carrier := r.FromPBX.Packets, r.FromCarrier.Packets
		r.OneWay = min(pbx, carrier) <= strayPackets && max(pbx, carrier) >= audiblePackets
	}
	return &r
}

func readStream(party, sources ng.Value) *Stream {
	if party == "" {
		return nil
	}

	stream := new(Stream)
	for media := range party.Get("medias").Items() {
		if media.Get("type").Text() == "video" {
			continue
		}

		for rtp := range media.Get("streams").Items() {
			stats := rtp.Get("stats")
			stream.Packets += stats.Get("packets").Int()
			stream.Bytes += stats.Get("bytes").Int()
			stream.Errors += stats.Get("errors").Int()

			if ssrc := rtp.Get("SSRC"); ssrc != "" && stream.Quality == nil {
				stream.Quality = readQuality(sources.Get(strconv.FormatInt(ssrc.Int(), 10)))
			}
			break // the second is its RTCP
		}
	}
	return stream
}

func readQuality(source ng.Value) *Quality {
	average := source.Get("average MOS")
	if average == "" {
		return nil
	}
	return &Quality{
		Lost:        source.Get("cumulative loss").Int(),
		LossPercent: average.Get("packet loss").Int(),
		JitterMS:    average.Get("jitter").Int(),
		MOS:         float64(average.Get("MOS").Int()) / 10,
	}
}
