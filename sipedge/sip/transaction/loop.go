package transaction

import (
	"sync"

	"pbxmate/internal/fault"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
	"pbxmate/sipedge/trace"
)

// maxQueued bounds a loop's backlog. Past it, messages are dropped as a full socket would drop them.
const maxQueued = 16384

// event is a task, or else a message from the network.
type event struct {
	message *sip.Message
	text    string
	flow    transport.Flow
	task    func()

	fromNetwork bool // the task may be dropped, like a message
}

// Loop runs one event at a time. It has no goroutine while it is idle: whoever
// posts to an idle loop runs it, which spares a thread switch for each message.
// Except for Post and Wait, its methods are called only from the loop.
type Loop struct {
	layer   *Layer
	handler Handler

	mu      sync.Mutex // guards these two; the rest belongs to whoever runs the loop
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

// post queues an event, and runs the loop if it was idle: with handOff, on another goroutine.
func (l *Loop) post(e event, handOff bool) {
	l.mu.Lock()
	if (e.task == nil || e.fromNetwork) && len(l.queue) >= maxQueued {
		l.mu.Unlock()
		l.layer.Dropped.Add("overload")
		return
	}
	l.queue = append(l.queue, e)
	idle := !l.running
	l.running = true
	l.mu.Unlock()
	if !idle {
		return
	}

	// The poster runs one batch at most, since it has a socket to get back to.
	more := true
	if !handOff {
		more = l.runBatch()
	}
	if more {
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
		_ = l.contain(func() { l.run(&batch[i]) })
	}
	clear(batch)
	l.spare = batch[:0]

	l.mu.Lock()
	defer l.mu.Unlock()
	l.running = len(l.queue) > 0
	return l.running
}

// contain keeps a fault in one call from taking the others with it.
func (l *Loop) contain(work func()) error {
	err := fault.Edge.Contain(l.layer.log, work)
	if err != nil {
		l.layer.Dropped.Add("internal_error")
	}
	return err
}

func (l *Loop) run(e *event) {
	if e.task != nil {
		e.task()
		return
	}
	if l.stopped {
		return
	}

	l.layer.Trace.Record(trace.Received, e.flow, e.message.Get(sip.CallID), e.text)
	if e.message.IsRequest() {
		l.matchRequest(e.message, e.flow)
	} else {
		l.matchResponse(e.message, e.flow)
	}
}
