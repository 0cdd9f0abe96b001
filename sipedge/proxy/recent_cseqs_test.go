package proxy_test

import (
	"fmt"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
)

// again sends a request once more, as a new transaction with this CSeq.
func (p *peer) again(request *sip.Message, number uint32) *sip.Message {
	m := request.Clone()
	m.Set(sip.Via, p.via())
	m.SetCSeq(number, m.Method)
	return p.send(m)
}

func TestCSeqRisesWhenThePBXTriesAgain(t *testing.T) {
	for _, status := range []int{422, 420, 488} {
		simulate(t, oneGateway, func(w *world) {
			first := w.pbx.again(w.pbx.request(sip.INVITE), 10)
			invite := w.carrier.challenge(w.carrier.expect("10 INVITE"))
			w.carrier.reply(invite, 100)
			time.Sleep(2 * time.Minute)
			w.carrier.reply(invite, status)
			w.carrier.expect("11 ACK")
			w.pbx.expect(fmt.Sprint(status, " to 10 INVITE"))

			w.pbx.again(first, 11)
			invite = w.carrier.challenge(w.carrier.expect("12 INVITE"))
			w.carrier.reply(invite, 200)
			pbx := w.pbx.asCaller(w.pbx.expect("200 to 11 INVITE"))
			pbx.do(11, sip.ACK)
			w.carrier.expect("13 ACK")
			w.equal(fmt.Sprint(pass(pbx, w.carrier.asCallee(invite), 12, sip.BYE)), "14")
		})
	}
}

func TestCSeqRisesPastAnEarlyDialog(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		first := w.pbx.send(w.pbx.request(sip.INVITE))
		invite := w.carrier.challenge(w.carrier.expect("1 INVITE"))
		w.carrier.reply(invite, 183)
		pass(w.pbx.asCaller(w.pbx.expect("183 to 1 INVITE")), w.carrier.asCallee(invite), 2, sip.PRACK)
		w.carrier.reply(invite, 488)
		w.pbx.again(first, 3)
		w.carrier.expect("2 ACK", "4 INVITE")
	})
}

func TestCSeqRisesThroughASeriesOfRequests(t *testing.T) {
	for _, method := range []string{"MESSAGE", "PUBLISH", sip.SUBSCRIBE} {
		simulate(t, oneGateway, func(w *world) {
			first := w.pbx.request(method)
			for i := range uint32(3) {
				w.pbx.again(first, i+1)
				w.carrier.reply(w.carrier.challenge(w.carrier.expect(fmt.Sprint(2*i+1, " ", method))), 423)
				w.pbx.expect(fmt.Sprint("423 to ", i+1, " ", method))
				time.Sleep(time.Hour)
			}
		})
	}
}

func TestCSeqRisesAcrossTrunksOnOneServer(t *testing.T) {
	const more = `
[[trunk]]
name = "spare"
domain = "198.51.100.1"
[[route]]
trunks = ["acme", "spare"]
`
	simulate(t, oneGateway+more, func(w *world) {
		w.pbx.send(w.pbx.request(sip.INVITE))
		w.carrier.reply(w.carrier.challenge(w.carrier.expect("1 INVITE")), 503)
		w.carrier.expect("2 ACK", "3 INVITE")
	})
}

func TestCSeqRisesFromZero(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.pbx.again(w.pbx.request(sip.INVITE), 0)
		w.carrier.redirect(w.carrier.expect("0 INVITE"), "<sip:7@198.51.100.1>")
		w.carrier.expect("0 ACK", "1 INVITE")
	})
}
