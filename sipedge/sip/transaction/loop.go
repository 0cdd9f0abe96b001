package transaction

import (
	"runtime/debug"
	"sync"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
	"pbxmate/sipedge/trace"
)

// maxQueued bounds a loop's backlog. Past it, messages are dropped as a full socket would drop them.
const maxQueued = 16384

type event struct {
	message *sip.Message
	text    string
	flow    transport.Flow
	task    func()
}

// Loop runs one event at a time. It has no goroutine while it is idle: whoever
// posts to an idle loop runs it, which spares a thread switch for each message.
// Except for Post and Wait, its methods are called only from the loop.
type Loop struct {
	layer   *Layer
	handler Handler

	mu      sync.Mutex
	queue   []event
	running bool

	spare     []event
	buffer    []byte
	servers   map[uint64]*Server
	clients   map[uint64]*Client
	completed completedTransactions
	clock     clock
	stopped   bool
}

// Post runs task on the loop.
func (l *Loop) Post(task func()) { l.post(event{task: task}, false) }

// Wait is Post that returns when task has run. The loop itself must not call it.
func (l *Loop) Wait(task func()) {
	done := make(chan struct{})
	l.Post(func() {
		defer close(done)
		task()
	})
	<-done
}

func (l *Loop) post(e event, elsewhere bool) {
	l.mu.Lock()
	if e.task == nil && len(l.queue) >= maxQueued {
		l.mu.Unlock()
		l.layer.Dropped.Add("overload")
		return
	}
	l.queue = append(l.queue, e)
	idle := !l.running
	l.running = true
	l.mu.Unlock()
	// The poster runs one batch at most, since it has a socket to get back to.
	if idle && (elsewhere || l.runBatch()) {
		go l.drain()
	}
}

func (l *Loop) drain() {
	for more := true; more; {
		more = l.runBatch()
	}
}

func (l *Loop) runBatch() (more bool) {
	l.mu.Lock()
	batch := l.queue
	l.queue = l.spare
	l.mu.Unlock()
	for i := range batch {
		l.run(&batch[i])
	}
	clear(batch)
	l.spare = batch[:0]
	l.mu.Lock()
	defer l.mu.Unlock()
	l.running = len(l.queue) > 0
	return l.running
}

func (l *Loop) run(e *event) {
	defer func() {
		// A fault in one call must not take the others with it.
		if fault := recover(); fault != nil {
			l.layer.Dropped.Add("internal_error")
			l.layer.log.Error("internal error", "panic", fault, "stack", string(debug.Stack()))
		}
	}()
	if e.task != nil {
		e.task()
		return
	}
	if l.stopped {
		return
	}
	l.layer.Trace.Record(trace.Received, e.flow, e.message.Get(sip.CallID), e.text)
	if e.message.IsRequest() {
		l.request(e.message, e.flow)
	} else {
		l.response(e.message, e.flow)
	}
}

// Send sends a message outside any transaction.
func (l *Loop) Send(m *sip.Message, flow transport.Flow) {
	l.resend(m.Get(sip.CallID), l.encode(m), flow)
}

// encode returns text that is valid until the next call.
func (l *Loop) encode(m *sip.Message) string {
	l.buffer = m.AppendTo(l.buffer[:0])
	return asString(l.buffer)
}

func (l *Loop) write(callID, text string, flow transport.Flow, failed func(error)) error {
	l.layer.Trace.Record(trace.Sent, flow, callID, text)
	return l.layer.Wire.Send(flow, asBytes(text), failed)
}

// resend is write for a message whose sender can do nothing about a failure.
func (l *Loop) resend(callID, text string, flow transport.Flow) {
	if err := l.write(callID, text, flow, nil); err != nil {
		l.layer.Dropped.Add("not_sent")
		l.layer.log.Debug("could not send", "call_id", callID, "to", flow.Remote, "error", err)
	}
}
