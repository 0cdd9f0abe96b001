package proxy_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
)

// ringOut leaves a challenged call ringing, and restarts the edge.
func (w *world) ringOut() (sent, arrived *sip.Message) {
	sent = w.pbx.send(w.pbx.request(sip.INVITE))
	arrived = w.carrier.challenge(w.carrier.expect("1 INVITE"))
	w.carrier.reply(arrived, 180)
	w.pbx.expect("180 to 1 INVITE")
	w.restart()
	return sent, arrived
}

func TestCallThatRingsAcrossARestartIsCancelled(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		sent, arrived := w.ringOut()
		w.restart()
		w.pbx.send(sibling(sent, sip.CANCEL))
		w.pbx.expect("200 to 1 CANCEL")
		cancel := w.carrier.expect("2 CANCEL")
		w.equal(cancel.URI+cancel.Get(sip.Via)+cancel.Get(sip.From), arrived.URI+arrived.Get(sip.Via)+arrived.Get(sip.From))

		w.carrier.reply(cancel, 200)
		w.carrier.reply(arrived, 487)
		w.carrier.expect("2 ACK")
		w.equal(w.pbx.expect("487 to 1 INVITE").Get(sip.From), sent.Get(sip.From))
		w.contains(w.log.String(), "reason=cancelled")

		w.restart()
		w.wantIdle()
	})
}

func TestCallThatRingsAcrossARestartIsRejected(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.carrier.send(w.carrier.request(sip.INVITE))
		invite := w.pbx.expect("1 INVITE")
		w.pbx.reply(invite, 100)
		w.restart()

		w.pbx.reply(invite, 486)
		w.pbx.expect("1 ACK")
		w.carrier.expect("486 to 1 INVITE")
		w.contains(w.log.String(), "status=486 reason=rejected")
	})
}

func TestEarlyDialogBeginsAfterARestart(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		_, arrived := w.ringOut()
		w.carrier.reply(arrived, 183)
		pbx := w.pbx.asCaller(w.pbx.expect("183 to 1 INVITE"))
		pbx.do(2, sip.PRACK, "RAck: 1 1 INVITE")
		prack := w.carrier.expect("PRACK")
		w.equal(prack.Header("RAck")+prack.Get(sip.From), "1 2 INVITE"+arrived.Get(sip.From))

		w.carrier.reply(arrived, 486)
		w.pbx.expect("486 to 1 INVITE")
		w.wantCalls(0)
	})
}

func TestManyRingingCallsAreAllResumed(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		const calls = 400
		for range calls {
			w.pbx.dial("1")
		}
		invites := w.carrier.take()
		time.Sleep(300 * time.Millisecond)
		w.restart()

		for _, invite := range invites {
			w.carrier.reply(invite, 486)
		}
		if got := len(w.pbx.take()); got != calls {
			t.Errorf("%d of %d calls were rejected", got, calls)
		}
	})
}

// testdata/ringing-1 holds a call across an upgrade. Never change it.
func TestStoredRingingCallResumes(t *testing.T) {
	sample, err := os.ReadFile("testdata/ringing-1")
	simulate(t, oneGateway, func(w *world) {
		w.must(err)
		w.must(os.WriteFile(filepath.Join(w.stateDir, "calls"), sample, 0o600))
		w.restart()

		time.Sleep(181 * time.Second)
		w.contains(w.carrier.expect("2 CANCEL").URI, "sip:15550100@acme.example")
		w.pbx.expect("408 to 1 INVITE")
	})
}
