package metrics

import "pbxmate/esl/features"

func (out sink) freeswitch(s *features.Status) {
	out.flag("freeswitch_connected", "Whether the event socket is connected.")(s.Connected)
	out.gauge("freeswitch_legs", "FreeSWITCH's channels.")(s.Legs)
	out.counter("freeswitch_connects_total", "Connections made to the event socket.")(s.Connects)
	out.counter("freeswitch_events_total", "Events read from the event socket.")(s.Events)

	if p := s.Parking; p != nil {
		out.gauge("parking_occupied_slots", "Slots that hold a call.")(int(p.Occupied))
		each(out.counter("parking_events_total", "Calls that were parked, and what became of them.", "event"),
			map[string]uint64{"parked": p.Parked, "retrieved": p.Retrieved, "timed_out": p.TimedOut, "returned": p.Returned})
	}

	if r := s.Recording; r != nil {
		each(out.counter("recording_events_total", "Masks, unmasks, and recordings that were started again.", "event"),
			map[string]uint64{"mask": r.Masks, "unmask": r.Unmasks, "restart": r.Restarts})
		out.counter("recording_failures_total", "Masks and unmasks that failed.")(r.Failures)
	}
}
