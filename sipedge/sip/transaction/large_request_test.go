package transaction

import (
	"strings"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

func TestNamesAreCompactOnlyWhenThatSavesAFragment(t *testing.T) {
	const saving = len("rom" + "o" + "all-ID" + "ontent-Length")
	withRig(t, func(r *rig) {
		for size, want := range map[int]int{
			1472: 1472, 1473: 1473 - saving, 1472 + saving: 1472, 1473 + saving: 1473 + saving, 2953: 2953 - saving,
		} {
			m := newRequest(sip.INVITE)
			m.Add("Session-Expires", strings.Repeat("1", size-len(m.String())-len("Session-Expires: \r\n")))

			text := r.loop.encode(m, overUDP)
			if parsed, _ := sip.Parse(text); len(text) != want || parsed.Get(sip.CallID) != callID {
				t.Errorf("%d bytes left as %d, want %d", size, len(text), want)
			}
			if got := len(r.loop.encode(m, overTCP)); got != size {
				t.Errorf("%d bytes left as %d on a connection", size, got)
			}
		}
	})
}

func (r *rig) startAbove(limit uint16) *Client {
	flow := overUDP
	flow.Remote.Options.TCPAbove = limit

	var client *Client
	r.loop.Wait(func() { client = r.loop.Start(newRequest(sip.INVITE), flow, ".mark;pm=token", r) })
	return client
}

func (r *rig) wantOver(sent sentMessage, want sip.Transport) {
	r.t.Helper()
	via := sent.message.Get(sip.Via)
	whole := strings.HasPrefix(via, "SIP/2.0/"+want.ViaName()) && strings.HasSuffix(via, ".mark;pm=token")
	if sent.flow.Remote.Transport != want || !whole || len(sent.message.Values("Via")) != 1 {
		r.t.Errorf("sent to %s, want %s:\n%s", sent.flow.Remote, want, sent.message)
	}
}

func TestLargeRequestGoesOverTCPWithItsCancel(t *testing.T) {
	withRig(t, func(r *rig) {
		client := r.startAbove(100)
		r.sleep(t2)
		r.answer(sip.INVITE, sip.StatusTrying)
		r.loop.Wait(func() { client.Cancel() })

		r.wantSent(sip.INVITE, 0)
		r.wantOver(r.sentAs(sip.INVITE)[0], sip.TCP)
		r.wantOver(r.sentAs(sip.CANCEL)[0], sip.TCP)
	})
	withRig(t, func(r *rig) {
		r.startAbove(1300)
		r.wantOver(r.sentAs(sip.INVITE)[0], sip.UDP)
	})
}

func TestLargeRequestReturnsToUDPWhenTCPFails(t *testing.T) {
	for _, err := range []error{errRefused, transport.ErrConnectionLost} {
		withRig(t, func(r *rig) {
			r.startAbove(100)
			r.breakConnection(sip.INVITE, err)
			r.runOut()

			r.wantOver(r.sentAs(sip.INVITE)[1], sip.UDP)
			r.wantSent(sip.INVITE, append([]float64{0}, doubling...)...)
		})
	}
}
