package transaction

import (
	"context"
	"errors"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

func TestUnansweredRequest(t *testing.T) {
	for name, c := range map[string]struct {
		method string
		flow   transport.Flow
		want   []float64
	}{
		"Timer A doubles until Timer B":       {sip.INVITE, overUDP, doubling},
		"Timer E doubles to T2 until Timer F": {sip.BYE, overUDP, capped},
		"no Timer A on a connection":          {sip.INVITE, overTCP, []float64{0}},
		"no Timer E on a connection":          {sip.BYE, overTCP, []float64{0}},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(r *rig) {
				r.start(c.method, c.flow)
				r.runOut()
				r.wantSent(c.method, c.want...)
				r.wantHeard("no response at 32")
			})
		})
	}
}

func TestProceedingStopsTimersAAndB(t *testing.T) {
	withRig(t, func(r *rig) {
		r.start(sip.INVITE, overUDP)
		r.answer(sip.INVITE, sip.StatusRinging)
		r.sleep(time.Minute)
		r.answer(sip.INVITE, sip.StatusOK)
		r.answer(sip.INVITE, sip.StatusOK)

		r.runOut()
		r.wantSent(sip.INVITE, 0)
		r.wantSent(sip.ACK)
		r.wantHeard("180 at 0", "200 at 60", "stray at 60")
	})
}

func TestProceedingSetsTimerEToT2(t *testing.T) {
	withRig(t, func(r *rig) {
		r.start(sip.BYE, overUDP)
		r.answer(sip.BYE, sip.StatusTrying)

		r.runOut()
		r.wantSent(sip.BYE, 0, 0.5, 4.5, 8.5, 12.5, 16.5, 20.5, 24.5, 28.5)
		r.wantHeard("100 at 0", "no response at 32")
	})
}

func TestFailureIsAcknowledgedUntilTimerD(t *testing.T) {
	withRig(t, func(r *rig) {
		r.start(sip.INVITE, overUDP)
		for _, pause := range []time.Duration{0, 31 * time.Second, 3 * time.Second} {
			r.sleep(pause)
			r.answer(sip.INVITE, sip.StatusBusyHere)
		}

		r.wantSent(sip.ACK, 0, 31)
		r.wantHeard("486 at 0")
		invite, ack := r.sentAs(sip.INVITE)[0].message, r.sentAs(sip.ACK)[0].message
		if ack.Get(sip.Via) != invite.Get(sip.Via) || ack.Tag(sip.To) != "b" || ack.Get(sip.CSeq) != "1 ACK" {
			t.Errorf("the ACK does not match:\n%s", ack)
		}
	})
}

func TestCancelWaitsForAProvisionalResponse(t *testing.T) {
	withRig(t, func(r *rig) {
		client := r.start(sip.INVITE, overUDP)
		r.loop.Wait(func() { client.Cancel() })
		r.sleep(time.Second)
		r.answer(sip.INVITE, sip.StatusTrying)
		r.answer(sip.CANCEL, sip.StatusOK)
		r.answer(sip.INVITE, sip.StatusRinging)
		r.loop.Wait(func() { client.Cancel() })

		r.runOut()
		r.wantSent(sip.INVITE, 0, 0.5)
		r.wantSent(sip.CANCEL, 1)
		r.wantHeard("100 at 1", "180 at 1", "no response at 33")
	})
}

func TestResponseWithAnotherMethodDoesNotMatch(t *testing.T) {
	withRig(t, func(r *rig) {
		r.start(sip.BYE, overTCP)
		response := r.sentAs(sip.BYE)[0].message.Response(sip.StatusOK, "", "b")
		response.SetCSeq(1, sip.OPTIONS)
		r.receive(response, overTCP)
		r.wantHeard()
	})
}

func TestTransportErrorIsReportedOnce(t *testing.T) {
	withRig(t, func(r *rig) {
		r.start(sip.INVITE, overTCP)
		failed := r.sentAs(sip.INVITE)[0].failed
		failed(errors.New("refused"))
		failed(errors.New("refused again"))

		r.sendFault = func() error { return errors.New("unreachable") }
		r.start(sip.INVITE, overUDP)

		r.runOut()
		r.wantHeard("refused at 0", "unreachable at 0")
	})
}

func TestSendStopsRetransmittingWithItsContext(t *testing.T) {
	withRig(t, func(r *rig) {
		ctx, cancel := context.WithTimeout(r.t.Context(), time.Second)
		defer cancel()
		_, err := r.layer.Send(ctx, newRequest(sip.OPTIONS), overUDP.Remote, edgeAddr)
		if !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}

		r.runOut()
		r.wantSent(sip.OPTIONS, 0, 0.5)
	})
}
