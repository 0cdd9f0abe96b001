package proxy_test

import (
	"slices"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
)

func TestListingFindsTheNewestOfManyCalls(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		const total = 5000 // several slices on each loop
		var newest, listed []string
		for range total {
			invite := w.pbx.send(w.pbx.request(sip.INVITE))
			w.carrier.reply(w.carrier.expect("1 INVITE"), 180)
			w.pbx.take()
			newest = append(newest, invite.Get(sip.CallID))
			time.Sleep(time.Millisecond)
		}
		slices.Reverse(newest)
		for _, c := range w.proxy.Calls(25) {
			listed = append(listed, c.CallID)
		}
		if all := len(w.proxy.Calls(2 * total)); all != total || !slices.Equal(listed, newest[:25]) {
			w.t.Errorf("of %d calls the first are %v, want %v", all, listed, newest[:25])
		}
	})
}
