// Package rollover gives a recovered SRTP leg the far end's rollover counter (RFC 3711 section 3.3.1).
//
// The counter is part of what each packet's tag covers, and is never sent. FreeSWITCH starts it at 0 when it recovers
// a leg, so it refuses all audio from a phone whose sequence number has wrapped, which happens every 22 minutes.
// Nothing sets the counter from outside, but a receiver follows any authentic packet up to half a turn ahead.
package rollover

import (
	"context"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"net/netip"
	"regexp"
	"slices"
	"time"

	"github.com/pion/srtp/v3"

	"pbxmate/ha/rawudp"
)

const (
	maxCounter = 256    // four days of talk
	stride     = 0x7000 // of the packet index; less than half a turn
	maxTries   = 50     // packets to overhear before giving up on the key
	rtpHeader  = 12

	// FreeSWITCH discards packets unread when they queue up, so they are paced, and sent more than once.
	pace   = 25 * time.Millisecond
	passes = 4
)

// ErrUnknownKey means that the leg's key is of a kind that this package cannot use, or that no packet was made with it.
var ErrUnknownKey = errors.New("no packet could be checked with the leg's SRTP key")

var profiles = map[string]srtp.ProtectionProfile{
	"AES_CM_128_HMAC_SHA1_80": srtp.ProtectionProfileAes128CmHmacSha1_80,
	"AES_CM_128_HMAC_SHA1_32": srtp.ProtectionProfileAes128CmHmacSha1_32,
	"AES_CM_256_HMAC_SHA1_80": srtp.ProtectionProfileAes256CmHmacSha1_80,
	"AES_256_CM_HMAC_SHA1_80": srtp.ProtectionProfileAes256CmHmacSha1_80,
	"AES_CM_256_HMAC_SHA1_32": srtp.ProtectionProfileAes256CmHmacSha1_32,
	"AES_256_CM_HMAC_SHA1_32": srtp.ProtectionProfileAes256CmHmacSha1_32,
	"AEAD_AES_128_GCM":        srtp.ProtectionProfileAeadAes128Gcm,
	"AEAD_AES_256_GCM":        srtp.ProtectionProfileAeadAes256Gcm,
}

// Key is an a=crypto attribute (RFC 4568 section 4).
type Key struct {
	Tag, Suite string
	Material   []byte // the master key, and then the salt
}

var cryptoAttribute = regexp.MustCompile(`^(\d+) +(\w+) +inline:([A-Za-z0-9+/]+)`)

// ParseKey reads the attribute's value.
func ParseKey(attribute string) (key Key, ok bool) {
	match := cryptoAttribute.FindStringSubmatch(attribute)
	if match == nil {
		return key, false
	}
	material, err := base64.RawStdEncoding.DecodeString(match[3])
	return Key{match[1], match[2], material}, err == nil
}

func (k Key) context() (*srtp.Context, error) {
	profile := profiles[k.Suite]
	length, err := profile.KeyLen()
	if err != nil || length > len(k.Material) {
		return nil, ErrUnknownKey
	}
	return srtp.CreateContext(k.Material[:length], k.Material[length:], profile)
}

// Restore overhears the far end's audio on its way to local, and leads FreeSWITCH's counter up to that of the sender.
// What it sends goes only to local, and repeats one frame of that audio.
func Restore(ctx context.Context, local netip.AddrPort, key Key) error {
	var sender netip.AddrPort
	var steps [][]byte
	failure := ErrUnknownKey
	tries := 0

	err := rawudp.Overhear(ctx, local.Addr(), rawudp.ToPort(local.Port()), func(heard rawudp.Datagram) bool {
		tries++
		sender = heard.From
		steps, failure = stepsTo(heard.Payload, key)
		return failure != nil && tries < maxTries
	})
	if err != nil {
		return err
	}

	// They bear the sender's address, or FreeSWITCH would take them for a phone that has moved.
	for _, packet := range slices.Repeat(steps, passes) {
		if err := rawudp.Send(ctx, sender, local, packet); err != nil {
			return err
		}
		time.Sleep(pace)
	}
	return failure
}

// stepsTo makes the packets that lead a new receiver to this one. There are none while the counter is 0.
func stepsTo(packet []byte, key Key) (steps [][]byte, err error) {
	plain, counter, err := findCounter(packet, key)
	if err != nil || counter == 0 {
		return nil, err
	}

	sender, err := key.context()
	if err != nil {
		return nil, err
	}
	source := binary.BigEndian.Uint32(packet[8:])
	target := uint64(counter)<<16 | uint64(binary.BigEndian.Uint16(packet[2:]))

	for index := uint64(stride); index < target; index += stride {
		binary.BigEndian.PutUint16(plain[2:], uint16(index))
		sender.SetROC(source, uint32(index>>16))
		step, err := sender.EncryptRTP(nil, plain, nil)
		if err != nil {
			return nil, err
		}
		steps = append(steps, step)
	}
	return steps, nil
}

// findCounter tries each counter until the packet's tag is right.
func findCounter(packet []byte, key Key) (plain []byte, counter uint32, err error) {
	receiver, err := key.context()
	if err != nil || len(packet) < rtpHeader {
		return nil, 0, ErrUnknownKey
	}

	for counter := range uint32(maxCounter) {
		receiver.SetROC(binary.BigEndian.Uint32(packet[8:]), counter)
		plain, err := receiver.DecryptRTP(nil, packet, nil)
		if err == nil {
			return plain, counter, nil
		}
	}
	return nil, 0, ErrUnknownKey
}
