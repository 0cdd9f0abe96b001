package sdp

import (
	"strings"
	"testing"
)

const (
	sessionLines = "v=0\r\nc=IN IP4 192.0.2.1\r\n"
	secureStream = "m=audio 4000 RTP/SAVP 0\r\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:KEY\r\n"
	plainStream  = "m=audio 4000 RTP/AVP 0\r\na=sendrecv\r\n"
	offStream    = "m=audio 0 RTP/AVP 0\r\na=sendrecv\r\n"
	faxStream    = "m=image 4000 udptl t38\r\n"
)

func TestWithoutPlainRTP(t *testing.T) {
	for streams, want := range map[string]string{ // "" is a refusal
		secureStream:               secureStream,
		faxStream:                  faxStream,
		offStream:                  offStream,
		plainStream + secureStream: offStream + secureStream,
		secureStream + "\r\n" + plainStream + plainStream: secureStream + "\r\n" + offStream + offStream,
		plainStream:                   "",
		plainStream + offStream:       "",
		"m=audio 4000 rtp/avp 0\r\n":  "",
		"m=audio 4000 RTP/SAVP 0\r\n": "",
		strings.Replace(secureStream, "AES_CM_128", "NULL", 1):          "",
		strings.Replace(secureStream, "KEY", "KEY UNENCRYPTED_SRTP", 1): "",
	} {
		got, ok := WithoutPlainRTP(sessionLines + streams)
		if ok != (want != "") || ok && got != sessionLines+want {
			t.Errorf("%q gives %q, %v", streams, got, ok)
		}
	}
}

func FuzzWithoutPlainRTP(f *testing.F) {
	f.Add(sessionLines + plainStream + secureStream + faxStream)
	f.Fuzz(func(t *testing.T, description string) {
		once, _ := WithoutPlainRTP(description)
		if twice, ok := WithoutPlainRTP(once); twice != once || !ok {
			t.Fatalf("%q is left with a plain stream: %q", description, once)
		}
		if off := SwitchedOff(description); strings.Contains(off, "\na=") {
			t.Fatalf("%q keeps an attribute", off)
		}
	})
}
