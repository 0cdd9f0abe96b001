package picture

import (
	"cmp"
	"strings"
)

// take applies an event about this leg.
func (l *Leg) take(event Event) {
	l.Answered = l.Answered || event["Answer-State"] == "answered"
	l.Caller = cmp.Or(event.Var("originating_leg_uuid"), l.Caller)
	if event.Var("uuid") != "" { // some events come without variables
		l.Dialog = l.Dialog.Updated(event["Call-Direction"] == "outbound", event.Var)
	}

	switch event.name() {
	case "CHANNEL_HOLD":
		l.Holding = true
	case "CHANNEL_UNHOLD":
		l.Holding = false
	case "CHANNEL_EXECUTE":
		l.enter(event)
	case "CHANNEL_EXECUTE_COMPLETE":
		l.Place = Place{}
	case "RECORD_START":
		if path := event["Record-File-Path"]; l.Place.Application.IsVoicemail() && strings.Contains(path, "/msg_") {
			l.Place.Message = path
		}
	case "conference::maintenance":
		l.Place.Seat = Seat{
			Admitted:  true,
			Muted:     event["Speak"] == "false",
			Deaf:      event["Hear"] == "false",
			Moderator: event["Member-Type"] == "moderator",
		}
	}
}

func (l *Leg) enter(event Event) {
	place := Place{
		Application: Application(event["Application"]),
		Data:        event["Application-Data"],
		Since:       event.time(),
		BaseScore:   int(event.number("variable_cc_base_score")),
	}

	// A recovered leg enters the place that it has inherited.
	if l.Place.Application == place.Application {
		place.Seat = l.Place.Seat
	}
	if l.Place.Application == FIFO && place.Application == FIFO {
		place.Since = l.Place.Since
	}
	l.Place = place
}
