package transaction

import (
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

var errRefused = errors.New("refused")

// breakConnection fails the connection of the last request with this method.
func (r *rig) breakConnection(method string, err error) {
	sent := r.sentAs(method)
	sent[len(sent)-1].failed(err)
	synctest.Wait()
}

func (r *rig) refuse(quote string) {
	r.layer.Receive(transport.Packet{Text: quote, Flow: overUDP, Refused: errRefused})
	synctest.Wait()
}

func TestRequestOnALostConnectionIsSentOnceMore(t *testing.T) {
	for _, method := range []string{sip.INVITE, sip.BYE} {
		withRig(t, func(r *rig) {
			r.start(method, overTCP)
			r.breakConnection(method, transport.ErrConnectionLost)
			r.wantHeard()
			r.breakConnection(method, transport.ErrConnectionLost)

			r.wantSent(method, 0, 0)
			r.wantHeard("the connection was lost at 0")
			if sent := r.sentAs(method); sent[0].message.String() != sent[1].message.String() {
				t.Errorf("it changed to\n%s", sent[1].message)
			}
			r.runOut()
		})
	}
}

func TestAnsweredOrCancelledRequestIsNotSentAgain(t *testing.T) {
	withRig(t, func(r *rig) {
		r.start(sip.BYE, overTCP)
		r.answer(sip.BYE, sip.StatusOK)
		r.breakConnection(sip.BYE, transport.ErrConnectionLost)
		r.wantSent(sip.BYE, 0)

		client := r.start(sip.INVITE, overTCP)
		r.loop.Wait(func() { client.Cancel() })
		r.breakConnection(sip.INVITE, transport.ErrConnectionLost)
		r.wantSent(sip.INVITE, 0)
		r.runOut()
	})
}

func TestICMPErrorCountsOnlyWithTheBranch(t *testing.T) {
	withRig(t, func(r *rig) {
		r.start(sip.INVITE, overUDP)
		text := r.sentAs(sip.INVITE)[0].message.String()
		viaEnd := strings.Index(text, "\r\nFrom")

		for length := range viaEnd + 1 {
			r.refuse(text[:length])
		}
		r.refuse(strings.Replace(text, magicCookie, magicCookie+"1", 1))
		r.wantHeard()

		r.refuse(text[:viaEnd+1])
		r.wantHeard("refused at 0")
		r.runOut()
	})
}

func TestRequestInADialogOutlastsTwoICMPErrors(t *testing.T) {
	withRig(t, func(r *rig) {
		bye := newRequest(sip.BYE)
		bye.Set(sip.To, "<sip:b@x>;tag=b")
		r.loop.Wait(func() { r.loop.Start(bye, overUDP, "", r) })

		for _, wait := range []time.Duration{0, t1, 2 * t1} {
			r.sleep(wait)
			r.refuse(r.sentAs(sip.BYE)[0].message.String())
		}
		r.wantHeard("refused at 1.5")
	})
}

func FuzzQuotedClientKey(f *testing.F) {
	f.Add("BYE sip:a SIP/2.0\r\nVia: SIP/2.0/UDP a" + ownBranchParam + "1z\r")
	f.Fuzz(func(t *testing.T, quote string) {
		if _, found := quotedClientKey(quote); found && !strings.Contains(quote, magicCookie) {
			t.Error("found a key without a branch")
		}
	})
}
