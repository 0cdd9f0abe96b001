package transaction

import (
	"net/netip"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

func TestTimerGDoublesToT2UntilTimerH(t *testing.T) {
	for flow, want := range map[transport.Flow][]float64{overUDP: capped, overTCP: {0}} {
		withRig(t, func(r *rig) {
			r.reply(r.serve(sip.INVITE, flow), sip.StatusBusyHere)
			r.runOut()
			r.wantSent("486", want...)
		})
	}
}

func TestACKOfAFailureStopsTimerGAndIsAbsorbed(t *testing.T) {
	withRig(t, func(r *rig) {
		r.reply(r.serve(sip.INVITE, overUDP), sip.StatusBusyHere)
		r.sleep(time.Second)
		for _, method := range []string{sip.ACK, sip.ACK, sip.INVITE} {
			r.receive(peerRequest(method), overUDP)
		}

		r.runOut()
		r.wantSent("486", 0, 0.5)
		r.wantHeard("INVITE at 0")
	})
}

func TestAcceptedAbsorbsTheINVITEAndPassesItsACK(t *testing.T) {
	withRig(t, func(r *rig) {
		server := r.serve(sip.INVITE, overUDP)
		r.reply(server, sip.StatusRinging)
		r.loop.Wait(server.Trying)
		r.sleep(time.Second)
		r.receive(peerRequest(sip.INVITE), overUDP)

		r.reply(server, sip.StatusOK)
		r.reply(server, sip.StatusBusyHere)
		r.receive(peerRequest(sip.INVITE), overUDP)
		r.receive(peerRequest(sip.ACK), overUDP)

		r.runOut()
		r.wantSent("100", 0)
		r.wantSent("180", 0, 1)
		r.wantSent("200", 1)
		r.wantSent("486")
		r.wantHeard("INVITE at 0", "ACK at 1")
	})
}

func TestFinalResponseIsRepeatedUntilTimerJ(t *testing.T) {
	withRig(t, func(r *rig) {
		r.reply(r.serve(sip.BYE, overUDP), sip.StatusOK)
		for _, pause := range []time.Duration{31 * time.Second, 3 * time.Second} {
			r.sleep(pause)
			r.receive(peerRequest(sip.BYE), overUDP)
		}

		r.wantSent("100")
		r.wantSent("200", 0, 31)
		r.wantHeard("BYE at 0", "BYE at 34")
	})
}

func TestOnlyItsSenderCancelsAPendingINVITE(t *testing.T) {
	withRig(t, func(r *rig) {
		server := r.serve(sip.INVITE, overUDP)
		stranger := overUDP
		stranger.Remote.Addr = netip.MustParseAddrPort("192.0.2.66:40000")
		r.receive(peerRequest(sip.CANCEL), stranger)

		r.sleep(time.Second)
		r.receive(peerRequest(sip.CANCEL), overUDP)
		r.reply(server, sip.StatusRequestTerminated)
		r.receive(peerRequest(sip.CANCEL), overUDP)

		r.wantSent("481", 0)
		r.wantSent("200", 1, 1)
		r.wantHeard("INVITE at 0", "cancelled at 1")
	})
}

func TestWhereResponsesGo(t *testing.T) {
	for _, c := range []struct {
		flow                 transport.Flow
		via, wantVia         string
		wantPort, wantRedial uint16
	}{
		{overUDP, "192.0.2.2:5080", "192.0.2.2:5080", 5080, 0},
		{overUDP, "192.0.2.2", "192.0.2.2", 5060, 0},
		{overUDP, "192.0.2.2:5080;rport", "192.0.2.2:5080;rport=40000;received=192.0.2.2", 40000, 0},
		{overUDP, "192.0.2.9:5080;received=192.0.2.9", "192.0.2.9:5080;received=192.0.2.2", 5080, 0},
		{overTCP, "192.0.2.2:5080", "192.0.2.2:5080", 40000, 5080},
	} {
		withRig(t, func(r *rig) {
			request := newRequest(sip.OPTIONS)
			request.Push(sip.Via, "SIP/2.0/UDP "+c.via)
			r.receive(request, c.flow)
			r.loop.Wait(func() { r.requests[0].ReplyStateless(sip.StatusOK, "OK") })

			sent, want := r.sentAs("200")[0], c.flow
			want.Remote.Addr = netip.AddrPortFrom(peerAddr.Addr(), c.wantPort)
			want.RedialPort = c.wantRedial
			if via := sent.message.Get(sip.Via); sent.flow != want || via != "SIP/2.0/UDP "+c.wantVia {
				t.Errorf("%s: the response went to %+v with %s", c.via, sent.flow, via)
			}
		})
	}
}
