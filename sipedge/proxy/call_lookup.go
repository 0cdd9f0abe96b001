package proxy

// CallsWithID lists the calls in progress that have a Call-ID. It is called from off the loops.
func (p *Proxy) CallsWithID(callID string) (calls []CallRecord) {
	loop := p.layer.Loop(callID)
	loop.Wait(func() {
		for c := p.shards[loop].calls[callID]; c != nil; c = c.next {
			if c.kind == counted {
				calls = append(calls, c.record)
			}
		}
	})
	return calls
}
