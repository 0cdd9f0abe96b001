package picture

import (
	"net/netip"
	"regexp"
	"strconv"
)

// FreeSWITCH tells neither the CSeq of an incoming INVITE nor its own To tag until the ACK has come, and
// no event follows that. Ending the call from another node takes both, so they are read off the wire.

// request is an INVITE or an ACK that was overheard.
type request struct {
	to   string
	cseq uint32
}

// requestKey includes the sender, so that a stranger's request cannot stand in for the caller's.
type requestKey struct {
	callID string
	sender netip.AddrPort
}

var (
	callIDHeader = regexp.MustCompile(`(?im)^(?:Call-ID|i)[ \t]*:[ \t]*(\S+)`)
	toHeader     = regexp.MustCompile(`(?im)^(?:To|t)[ \t]*:[ \t]*([^\r\n]+)`)
	cseqHeader   = regexp.MustCompile(`(?im)^CSeq[ \t]*:[ \t]*(\d{1,10})[ \t]+(INVITE|ACK)`)
)

// Overhear takes a UDP datagram that was sent to FreeSWITCH.
func (t *Tracker) Overhear(sender netip.AddrPort, message []byte) {
	callID, to, cseq := callIDHeader.FindSubmatch(message), toHeader.FindSubmatch(message), cseqHeader.FindSubmatch(message)
	if callID == nil || to == nil || cseq == nil {
		return
	}
	number, _ := strconv.ParseUint(string(cseq[1]), 10, 32)
	key := requestKey{string(callID[1]), sender}
	heard := request{to: string(to[1]), cseq: uint32(number)}

	t.mutex.Lock()
	defer t.mutex.Unlock()

	// Only the first INVITE of a dialog counts, and its own ACK.
	invite, _ := t.requests.Get(key)
	isFirstInvite := string(cseq[2]) == "INVITE" && Tag(heard.to) == ""
	isItsAck := string(cseq[2]) == "ACK" && heard.cseq == invite.cseq
	if !isFirstInvite && !isItsAck {
		return
	}

	t.requests.Add(key, heard)
	if leg := t.legs[t.byRequest[key]]; leg != nil {
		t.addOverheard(leg)
		t.touch(leg.UUID)
	}
}

func (t *Tracker) addOverheard(leg *Leg) {
	dialog := &leg.Dialog
	if dialog.Outbound || Tag(dialog.Local) != "" {
		return
	}

	key := requestKey{dialog.CallID, dialog.Peer}
	t.byRequest[key] = leg.UUID
	if heard, ok := t.requests.Get(key); ok {
		dialog.CSeq = heard.cseq
		dialog.Local = heard.to
	}
}
