package rollover

import (
	"encoding/binary"
	"errors"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestANewReceiverFollowsTheSteps(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		// The length of the key and salt, in base64.
		suite := rapid.SampledFrom([]struct {
			name   string
			length int
		}{{"AES_CM_128_HMAC_SHA1_80", 40}, {"AES_CM_128_HMAC_SHA1_32", 40}, {"AES_256_CM_HMAC_SHA1_80", 62}, {"AEAD_AES_128_GCM", 38}}).Draw(t, "suite")
		key, _ := ParseKey("1 " + suite.name + " inline:" + strings.Repeat("Q", suite.length) + "|2^31")
		sender, err := key.context()
		if err != nil {
			t.Fatal(err)
		}

		const source = 7
		plain := make([]byte, rtpHeader+160)
		plain[0], plain[11] = 0x80, source
		binary.BigEndian.PutUint16(plain[2:], rapid.Uint16().Draw(t, "sequence"))
		sender.SetROC(source, rapid.Uint32Range(0, 20).Draw(t, "counter"))
		packet, _ := sender.EncryptRTP(nil, plain, nil)

		steps, err := stepsTo(packet, key)
		if err != nil {
			t.Fatal(err)
		}
		receiver, _ := key.context()
		for i, step := range append(steps, packet) {
			if _, err := receiver.DecryptRTP(nil, step, nil); err != nil {
				t.Fatalf("packet %d of %d: %v", i+1, len(steps)+1, err)
			}
		}
	})
}

func FuzzAForgedPacketLeadsNowhere(f *testing.F) {
	f.Add(append([]byte{0x80}, make([]byte, 180)...))
	f.Add([]byte{0x80})
	key, _ := ParseKey("1 AES_CM_128_HMAC_SHA1_80 inline:" + strings.Repeat("Q", 40))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if steps, err := stepsTo(packet, key); !errors.Is(err, ErrUnknownKey) {
			t.Errorf("got %d steps, %v", len(steps), err)
		}
	})
}
