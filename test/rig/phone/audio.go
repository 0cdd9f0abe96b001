package phone

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pbxmate/test/rig"
)

const (
	packetTime    = 20 * time.Millisecond
	packetSamples = 160
	rtpHeader     = 12
	digitPayload  = 101
	digitNames    = "0123456789*#ABCD"
	digitPackets  = 5 // how long a key is down, and then how long it is up
)

// audio is the RTP of one call.
type audio struct {
	rtp     *net.UDPConn
	holding atomic.Bool
	tone    atomic.Int64
	version atomic.Int64
	keys    chan byte
	skip    atomic.Int64 // sequence numbers still to leave out
	cipher  *cipher      // nil without SRTP

	mu        sync.Mutex
	far       netip.AddrPort
	samples   []int16
	digits    string
	lastDigit uint32 // its RTP timestamp
	lastHeard time.Time
	silence   time.Duration
}

func (p *Phone) newAudio() (*audio, error) {
	socket, err := p.listen(0)
	if err != nil {
		return nil, err
	}
	a := &audio{rtp: socket, keys: make(chan byte)}
	if p.SRTP {
		a.cipher = newCipher()
	}
	a.Say(p.Tone)
	if !p.Mute {
		go a.speak()
		go a.listen()
	}
	return a, nil
}

// Say changes the tone that the phone sends.
func (a *audio) Say(hertz int) { a.tone.Store(int64(hertz)) }

// Press sends digits as RFC 4733 events, and returns when the last has begun.
func (a *audio) Press(t testing.TB, digits string) {
	t.Helper()
	for _, digit := range digits {
		select {
		case a.keys <- byte(strings.IndexRune(digitNames, digit)):
		case <-time.After(waitTimeout):
			t.Fatalf("the call has no audio to send %q in", digits)
		}
	}
}

// Digits are those received so far.
func (a *audio) Digits() string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.digits
}

// Samples are all that the phone has heard.
func (a *audio) Samples() []int16 {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clip(a.samples)
}

// Heard reports whether the tone was heard at any time.
func (a *audio) Heard(hertz int) bool {
	for window := range slices.Chunk(a.Samples(), 5*packetSamples) {
		if len(window) == 5*packetSamples && HasTone(window, hertz) {
			return true
		}
	}
	return false
}

// WaitHears waits until a fifth of a second of this tone arrives, counted from now.
func (a *audio) WaitHears(t testing.TB, hertz int) {
	t.Helper()
	next, found := len(a.Samples()), 0
	rig.Eventually(t, fmt.Sprintf("the phone hears %d Hz", hertz), func() bool {
		for samples := a.Samples(); next+packetSamples <= len(samples); next += packetSamples {
			if HasTone(samples[next:next+packetSamples], hertz) {
				found++
			} else if found < 10 {
				found = 0
			}
		}
		return found >= 10
	})
}

// LongestSilence is the longest time between two audio packets since it was last asked.
func (a *audio) LongestSilence() time.Duration {
	a.mu.Lock()
	defer a.mu.Unlock()
	longest := a.silence
	a.silence = 0
	return longest
}

func (a *audio) description() string {
	local, family, direction := a.rtp.LocalAddr().(*net.UDPAddr), "IP4", "sendrecv"
	if local.IP.To4() == nil {
		family = "IP6"
	}
	if a.holding.Load() {
		direction = "sendonly"
	}
	profile, key := "AVP", ""
	if a.cipher != nil {
		a.mu.Lock()
		defer a.mu.Unlock()
		profile, key = "SAVP", a.cipher.attribute()
	}
	return fmt.Sprintf("v=0\r\no=- 1 %d IN %s %s\r\ns=-\r\nc=IN %[2]s %[3]s\r\nt=0 0\r\nm=audio %d RTP/%s 0 101\r\n"+
		"a=rtpmap:0 PCMU/8000\r\na=rtpmap:101 telephone-event/8000\r\na=ptime:20\r\na=%s\r\n%s",
		a.version.Add(1), family, local.IP, local.Port, profile, direction, key)
}

var (
	sdpHost = regexp.MustCompile(`c=IN IP[46] (\S+)`)
	sdpPort = regexp.MustCompile(`m=audio (\d+)`)
)

func (a *audio) connect(description string) {
	host, port := sdpHost.FindStringSubmatch(description), sdpPort.FindStringSubmatch(description)
	if host == nil || port == nil {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.far, _ = netip.ParseAddrPort(net.JoinHostPort(host[1], port[1]))
	if a.cipher != nil {
		a.cipher.connect(description)
	}
}

func (a *audio) speak() {
	source, clock := rand.Uint32(), uint32(0)
	var sequence uint16
	var key byte
	keyAge := 2 * digitPackets
	for range time.Tick(packetTime) {
		a.mu.Lock()
		far := a.far
		a.mu.Unlock()
		keyAge++
		if keyAge >= 2*digitPackets && far.IsValid() {
			select {
			case key = <-a.keys:
				keyAge = 0
			default:
			}
		}

		sequence += 1 + a.leap(clock)
		clock += packetSamples
		kind, stamp, payload := byte(0), clock, make([]byte, 0, packetSamples)
		if keyAge < digitPackets+2 {
			kind, stamp, payload = digitPayload, clock-uint32(keyAge*packetSamples), append(payload, key, 10)
			if keyAge == 0 {
				kind |= 0x80
			} else if keyAge >= digitPackets-1 {
				payload[1] |= 0x80 // the end, which is sent three times
			}
			payload = binary.BigEndian.AppendUint16(payload, uint16(min(keyAge+1, digitPackets)*packetSamples))
		} else {
			for i := range uint32(packetSamples) {
				payload = append(payload, encodeMulaw(toneSample(int(a.tone.Load()), clock+i)))
			}
		}

		packet := binary.BigEndian.AppendUint16([]byte{0x80, kind}, sequence)
		packet = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(packet, stamp), source)
		_, err := a.rtp.WriteToUDPAddrPort(a.protect(append(packet, payload...)), far)
		if errors.Is(err, net.ErrClosed) {
			return
		}
	}
}

func (a *audio) listen() {
	packet := make([]byte, 2048)
	for {
		n, err := a.rtp.Read(packet)
		if err != nil {
			return
		}
		if plain := a.unprotect(packet[:n]); len(plain) > rtpHeader {
			a.hear(plain[1]&0x7f, binary.BigEndian.Uint32(plain[4:]), plain[rtpHeader:])
		}
	}
}

func (a *audio) hear(kind byte, stamp uint32, payload []byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if kind == digitPayload && int(payload[0]) < len(digitNames) && (a.digits == "" || stamp != a.lastDigit) {
		a.digits, a.lastDigit = a.digits+string(digitNames[payload[0]]), stamp
	}
	if kind != 0 {
		return
	}
	now := time.Now()
	if !a.lastHeard.IsZero() {
		a.silence = max(a.silence, now.Sub(a.lastHeard))
	}
	a.lastHeard = now
	for _, code := range payload {
		a.samples = append(a.samples, DecodeMulaw(code))
	}
}
