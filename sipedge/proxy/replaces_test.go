package proxy_test

import (
	"testing"

	"pbxmate/sipedge/sip"
)

// naming is a Replaces or a Join for the dialog of the end that sends it.
func (e end) naming(header string) string {
	_, local := sip.CutTag(e.local)
	_, remote := sip.CutTag(e.remote)
	return header + ": " + e.callID + ";to-tag=" + remote + ";from-tag=" + local
}

func TestReplacesGoesToThePBXThatHoldsTheCall(t *testing.T) {
	for _, header := range []string{"Replaces", "Join"} {
		simulate(t, twoPBXs, func(w *world) {
			first := w.peer("192.0.2.21")
			_, carrier := w.callOut()
			w.carrier.send(w.carrier.request(sip.INVITE, carrier.naming(header)))
			w.pbx.expect("1 INVITE")
			first.expect()
		})
	}
}

func TestReplacesSeeksItsPBXAfterARestart(t *testing.T) {
	simulate(t, twoPBXs+"[[inbound]]\npbxs = [\"other\"]\n", func(w *world) {
		first := w.peer("192.0.2.21")
		_, carrier := w.callOut()
		w.restart()
		w.carrier.send(w.carrier.request(sip.INVITE, carrier.naming("Replaces")))
		first.reply(first.expect("1 INVITE"), 481)
		w.pbx.expect("1 INVITE")
	})
}

func TestReplacesOfAnotherCarriersCallIsRoutedAsUsual(t *testing.T) {
	const other = "[[trunk]]\nname = \"spare\"\ndomain = \"198.51.100.2\"\n[[route]]\ntrunks = [\"acme\"]\n"
	simulate(t, twoPBXs+other, func(w *world) {
		first := w.peer("192.0.2.21")
		_, carrier := w.callOut()
		w.backup.send(w.backup.request(sip.INVITE, carrier.naming("Replaces")))
		first.expect("1 INVITE")
		w.pbx.expect()
	})
}

func TestReplacesGoesToTheGatewayThatHoldsTheCall(t *testing.T) {
	simulate(t, twoTrunks, func(w *world) {
		w.pbx.dial("95")
		w.backup.reply(w.backup.expect("1 INVITE"), 200)
		pbx := w.pbx.asCaller(w.pbx.expect("200 to 1 INVITE"))

		w.pbx.send(w.pbx.request(sip.INVITE, pbx.naming("Replaces")))
		w.backup.expect("1 INVITE")
		w.carrier.expect()
	})
}
