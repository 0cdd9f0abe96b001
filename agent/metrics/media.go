package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"pbxmate/sipedge/media"
)

func (out sink) media(s *media.Status) {
	up := out.flag("rtpengine_up", "Whether the relay answers.", "rtpengine")
	roundTrip := out.family(prometheus.GaugeValue, "rtpengine_ping_seconds", "The time of its last answered ping.", []string{"rtpengine"})
	sessions := out.gauge("rtpengine_sessions", "Its sessions that this process knows of.", "rtpengine")
	opened := out.counter("rtpengine_sessions_total", "Sessions opened.", "rtpengine")
	failures := out.counter("rtpengine_failures_total", "Offers and answers that it refused or did not answer.", "rtpengine")
	repeats := out.counter("rtpengine_retransmissions_total", "Commands sent again.", "rtpengine")
	deletes := out.gauge("rtpengine_pending_deletes", "Sessions to delete once it answers.", "rtpengine")

	for _, r := range s.Relays {
		up(r.State == media.Up, r.Address)
		roundTrip(r.RoundTripMS/1000, r.Address)
		sessions(int(r.Sessions), r.Address)
		opened(r.Opened, r.Address)
		failures(r.Failures, r.Address)
		repeats(r.Repeats, r.Address)
		deletes(r.PendingDeletes, r.Address)
	}

	out.counter("media_one_way_calls_total", "Calls that ended with one-way audio.")(s.OneWayCalls)
	out.counter("media_direct_calls_total", "Attempts that went direct for lack of a relay.")(s.DirectCalls)
}
