package agent

import (
	"pbxmate/agent/events"
	"pbxmate/esl"
	"pbxmate/esl/callevents"
)

var reportEvents = map[callevents.Kind]events.Type{
	callevents.Ringing:  events.CallRinging,
	callevents.Answered: events.CallAnswered,
	callevents.Joined:   events.CallJoined,
	callevents.Ended:    events.CallEnded,
}

var noticeEvents = map[esl.NoticeKind]struct {
	kind   events.Type
	reason string
}{
	esl.ShownOther:   {kind: events.CallerIDChanged},
	esl.Parked:       {kind: events.CallParked},
	esl.Retrieved:    {kind: events.CallUnparked, reason: "retrieved"},
	esl.ParkTimedOut: {kind: events.CallUnparked, reason: "timed_out"},
	esl.LeftSlot:     {kind: events.CallUnparked, reason: "left"},
	esl.Masked:       {kind: events.CallMasked},
	esl.Unmasked:     {kind: events.CallUnmasked},
	esl.MaskFailed:   {kind: events.CallMaskFailed},
}

func (a *Daemon) publishReport(r callevents.Report) {
	e := &events.Event{Type: reportEvents[r.Kind], Tenant: r.Tenant, Data: events.Data{
		Call:      r.ID,
		CallID:    r.CallID,
		Direction: string(r.Direction),
		Withheld:  r.From.Withheld,
		To:        r.To,
		Extension: r.Extension.String(),
		Started:   r.Started,
		Answered:  r.Answered,
		Cause:     r.Cause,

		// FreeSWITCH's view has a withheld party as "anonymous", which is also what their display shows.
		Details: &events.Details{RelatedCall: r.Related, ShownNumber: r.Shown.Number, ShownName: r.Shown.Name, Slot: r.Slot, By: r.By},
	}}

	if !r.From.Withheld {
		e.Data.From, e.Data.FromName = r.From.Number, r.From.Name
	}
	if r.Kind == callevents.Noticed {
		notice := noticeEvents[r.Notice]
		e.Type, e.Data.Reason = notice.kind, notice.reason
	}
	a.events.bus.Publish(e)
}
