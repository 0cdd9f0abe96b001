package paste

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

const (
	body = "v=0\r\no=- 1 1 IN IP4 192.0.2.10\r\ns=-\r\nm=audio 4000 RTP/AVP 0 8\r\n"
	head = "INVITE sip:900@192.0.2.10:5070 SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.10:5080;branch=z9hG4bK1\r\n" +
		"From: \"Zoë\" <sip:1001@pbx>;tag=1\r\nTo: <sip:900@pbx>\r\nCall-ID: a\r\nCSeq: 1 INVITE\r\nSubject: Hi.\r\nContent-Type: application/sdp\r\n"
	trying = "SIP/2.0 100 Trying\nVia: SIP/2.0/UDP 192.0.2.10:5080;branch=z9hG4bK1\nFrom: <sip:1001@pbx>;tag=1\nTo: <sip:900@pbx>\nCall-ID: a\nCSeq: 1 INVITE\n"
)

var wire = head + "Content-Length: " + strconv.Itoa(len(body)) + "\r\n\r\n" + body

func eachLine(before, after string) string {
	return before + strings.ReplaceAll(strings.TrimSuffix(wire, "\r\n"), "\r\n", after+"\n"+before) + after + "\n"
}

func TestReadsWhatToolsPrint(t *testing.T) {
	const pbx = "192.0.2.10:5080"
	rule := strings.Repeat("-", 72) + "\n"
	for name, c := range map[string]struct{ text, source string }{
		"the wire":      {wire, ""},
		"in colour":     {eachLine("\x1b[1;33m", "\x1b[m\x1b[K"), ""},
		"a wrong size":  {head + "l: 9999\n\n" + body, ""},
		"no empty line": {head + body, ""},
		"sngrep":        {"2026/01/05 10:00:00.123456 192.0.2.10:5080 -> 192.0.2.10:5070\n" + eachLine("", "   ") + "\n2026/01/05 10:00:00.2 192.0.2.10:5070 -> 192.0.2.10:5080\n" + trying, pbx},
		"ngrep":         {"#\nU 2001:db8::1:5080 -> 2001:db8::2:5070 #1\n" + eachLine("", ".") + "\n#\n", "[2001:db8::1]:5080"},
		"tcpdump":       {"10:00:00.1 IP 192.0.2.10.5080 > 192.0.2.10.5070: SIP, length: 300\n" + eachLine("\t", ""), pbx},
		"tcpdump -A":    {"10:00:00.1 IP 192.0.2.10.5080 > 192.0.2.10.5070: SIP\nE..x@.@...." + wire, pbx},
		"FreeSWITCH":    {"recv 300 bytes from udp/[192.0.2.10]:5080 at 10:00:00.1:\n   " + rule + eachLine("   ", "") + "   " + rule + "2026-01-05 10:00:00 [NOTICE] New Channel\n", pbx},
		"Asterisk":      {"<--- Received SIP request (300 bytes) from UDP:192.0.2.10:5080 --->\n" + wire, pbx},
		"syslog":        {"Jan  5 10:00:00 sbc kamailio[12]: INFO: " + strings.ReplaceAll(wire, "\r\n", "#015#012") + "\n", ""},
		"journal":       {eachLine("Jan 05 10:00:00 sbc kamailio[12]: ", ""), ""},
		"JSON":          {`{"sip":` + strconv.Quote(wire) + "}", ""},
		"Wireshark":     {"Session Initiation Protocol\n    Request-Line: " + strings.Replace(eachLine("        ", `\r\n`)[8:], "Via", "Message Header\n Via", 1), ""},
		"less":          {eachLine("", "^M"), ""},
		"mail":          {"You wrote:\n" + eachLine("> ", ""), ""},
		"a forum":       {"```\n" + eachLine("", "\n") + "```\n", ""},
	} {
		messages, err := Read([]byte(c.text))
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		source, _ := messages[0].Source.MarshalText()
		if messages[0].String() != wire || string(source) != c.source {
			t.Errorf("%s: from %s:\n%s", name, source, messages[0])
		}
	}
}

// Each file is what the tool in its name printed, with the options in its name, for one capture of an INVITE and a 486.
func TestReadsRealCaptures(t *testing.T) {
	want, _ := os.ReadFile("testdata/wire.sip")
	paths, _ := filepath.Glob("testdata/*.txt")
	if len(paths) == 0 {
		t.Fatal("no captures")
	}

	for _, path := range paths {
		raw, _ := os.ReadFile(path)
		messages, err := Read(raw)
		if err != nil || len(messages) != 2 {
			t.Errorf("%s: %d messages, %v", path, len(messages), err)
			continue
		}
		if messages[0].String() != string(want) || messages[1].Summary() != "486 Busy Here" {
			t.Errorf("%s:\n%s\n%s", path, messages[0], messages[1])
		}
		if source := messages[0].Source.String(); source != "192.0.2.10:5080" && !strings.HasSuffix(path, "tshark-x.txt") {
			t.Errorf("%s: from %s", path, source)
		}
	}
}

func TestReadsLatin1(t *testing.T) {
	messages, err := Read([]byte(strings.Replace(wire, "ë", "\xeb", 1)))
	if err != nil || messages[0].String() != wire {
		t.Error(messages, err)
	}
}

func TestReadsEveryMessage(t *testing.T) {
	text := strings.Replace(head, "application/sdp", "text/plain", 1) + "X-Folded: a\n  b\n\nHello\n\nthere\n\n10:00:01.2 next\n" + trying
	messages, err := Read([]byte(text))
	if err != nil || len(messages) != 2 {
		t.Fatal(messages, err)
	}
	if m := messages[0]; m.Body != "Hello\r\n\r\nthere" || m.Header("X-Folded") != "a b" || messages[1].Status != 100 {
		t.Error(messages)
	}
}

func TestNamesTheFault(t *testing.T) {
	for text, want := range map[string]string{
		"hello":                           "no SIP message found",
		strings.Repeat("a\n", maxLines+1): "the limit is 250000 lines",
		"10:00:00.1 IP a.sip > b.sip: SIP: INVITE sip:1@b SIP/2.0": "with -A or -v",
		head + strings.Repeat("X-A: b\n", 200_000):                 "larger than 256 KiB",
		"\n" + strings.Replace(wire, "Call-ID", "Call", 1):         "line 2: missing Call-ID",
		strings.Replace(wire, "branch=", "bran\r\nch1 = ", 1):      "bad header line",
	} {
		if _, err := Read([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add([]byte(eachLine("> ", ".")))
	f.Add([]byte("U a -> b\n  SIP/2.0 200 OK..Via: a....\n0000  53 49\nStatus-Line: a\nMessage Header\n b\nMessage Body\n c\n  d"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if messages, err := Read(raw); (err == nil) == (len(messages) == 0) {
			t.Errorf("%d messages with the error %v", len(messages), err)
		}
	})
}
