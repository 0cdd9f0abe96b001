package metrics

func (out sink) events(s Snapshot) {
	out.gauge("event_streams", "Open streams of events.")(s.EventStreams)

	queued := out.gauge("webhook_queued", "Events that wait to be delivered.", "webhook")
	delivered := out.counter("webhook_delivered_total", "Events that the receiver has accepted.", "webhook")
	failures := out.counter("webhook_failures_total", "Attempts that failed.", "webhook")
	lost := out.counter("webhook_lost_total", "Events that were given up.", "webhook", "reason")
	for _, hook := range s.Webhooks {
		queued(hook.Queued, hook.Name)
		delivered(hook.Delivered, hook.Name)
		failures(hook.Failures, hook.Name)
		for reason, count := range hook.Lost {
			lost(count, hook.Name, string(reason))
		}
	}
}
