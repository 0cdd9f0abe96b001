package phone

import (
	"crypto/rand"
	"encoding/base64"
	"regexp"
	"testing"
	"time"

	"github.com/pion/srtp/v3"

	"pbxmate/test/rig"
)

const (
	masterKeyLength = 16
	saltLength      = 14
	replayWindow    = 128 // as in libsrtp
)

var sdpKey = regexp.MustCompile(`a=crypto:(\d+) AES_CM_128_HMAC_SHA1_80 inline:([A-Za-z0-9+/]{40})`)

// cipher is the SRTP of one call, with keys in SDP (RFC 4568). It keeps its own key and
// rollover counter through every re-INVITE, and starts to receive anew only for a new key.
type cipher struct {
	tag, ownKey, farKey string
	sender, receiver    *srtp.Context
}

func newCipher() *cipher {
	material := make([]byte, masterKeyLength+saltLength)
	_, _ = rand.Read(material)
	key := base64.StdEncoding.EncodeToString(material)
	return &cipher{tag: "1", ownKey: key, sender: newContext(key)}
}

func newContext(key string) *srtp.Context {
	material, _ := base64.StdEncoding.DecodeString(key) // sdpKey admits only a good one
	context, _ := srtp.CreateContext(material[:masterKeyLength], material[masterKeyLength:],
		srtp.ProtectionProfileAes128CmHmacSha1_80, srtp.SRTPReplayProtection(replayWindow))
	return context
}

func (c *cipher) attribute() string {
	return "a=crypto:" + c.tag + " AES_CM_128_HMAC_SHA1_80 inline:" + c.ownKey + "\r\n"
}

func (c *cipher) connect(description string) {
	match := sdpKey.FindStringSubmatch(description)
	if match == nil {
		return
	}

	c.tag = match[1]
	if match[2] != c.farKey {
		c.farKey, c.receiver = match[2], newContext(match[2])
	}
}

func (a *audio) protect(packet []byte) []byte {
	if a.cipher == nil {
		return packet
	}
	sealed, _ := a.cipher.sender.EncryptRTP(nil, packet, nil) // the packet is the phone's own
	return sealed
}

// unprotect returns nothing for a packet that is forged, replayed or too old.
func (a *audio) unprotect(packet []byte) []byte {
	a.mu.Lock()
	defer a.mu.Unlock()

	if a.cipher == nil {
		return packet
	}
	if a.cipher.receiver == nil {
		return nil
	}
	plain, _ := a.cipher.receiver.DecryptRTP(nil, packet, nil)
	return plain
}

// SkipAhead moves the sequence numbers on as this much talk would, in leaps that an SRTP receiver follows.
func (a *audio) SkipAhead(t testing.TB, talk time.Duration) {
	t.Helper()
	a.skip.Add(int64(talk / packetTime))
	rig.Eventually(t, "the phone has skipped ahead", func() bool { return a.skip.Load() == 0 })
}

// leap is how many sequence numbers to leave out before the packet with this timestamp.
func (a *audio) leap(clock uint32) uint16 {
	const longest, every = 10000, 5 * packetSamples
	if clock%every != 0 {
		return 0
	}

	length := min(a.skip.Load(), longest)
	a.skip.Add(-length)
	return uint16(length)
}
