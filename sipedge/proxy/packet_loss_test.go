package proxy_test

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
)

// lossyLink loses one message in twenty each way, and delays the rest unevenly.
type lossyLink struct {
	mu     sync.Mutex
	random *rand.Rand
}

func (l *lossyLink) carry(deliver func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	lost := l.random.IntN(20) == 0
	if !lost {
		time.AfterFunc(time.Duration(1+l.random.IntN(30))*time.Millisecond, deliver)
	}
}

// lossyCarrier challenges every INVITE and BYE, and repeats its 200 until the right ACK comes.
type lossyCarrier struct {
	*peer
	link  *lossyLink
	acked sync.Map // by Call-ID
}

func (c *lossyCarrier) receive(m *sip.Message) {
	send := func(response *sip.Message) { c.link.carry(func() { c.send(response) }) }
	switch callID := m.Get(sip.CallID); {
	case m.Method == sip.ACK:
		if m.Get(sip.CSeq) == "2 ACK" {
			c.acked.Store(callID, true)
		}
	case m.Header("Proxy-Authorization") == "":
		send(c.response(m, 407, "callee", "Proxy-Authenticate: "+offer("r")))
	case m.Method == sip.BYE:
		send(c.response(m, 200, ""))
	default:
		send(c.response(m, 180, "callee"))
		for range 20 {
			if _, acked := c.acked.Load(callID); acked {
				return
			}
			send(c.response(m, 200, "callee"))
			time.Sleep(500 * time.Millisecond)
		}
		c.w.t.Errorf("%s got no ACK", callID)
	}
}

// lossyCall is the PBX's side of one call. It reports whether the BYE was accepted.
func lossyCall(pbx *peer, link *lossyLink, invite *sip.Message, inbox <-chan *sip.Message) bool {
	send := func(m *sip.Message) { link.carry(func() { pbx.send(m) }) }
	var hangUp <-chan time.Time
	var bye *sip.Message
	pending, retransmit := invite, time.NewTicker(500*time.Millisecond)
	defer retransmit.Stop()
	for deadline := time.After(2 * time.Minute); ; {
		select {
		case <-deadline:
			return false
		case <-hangUp:
			pending = bye
		case <-retransmit.C:
			if pending != nil {
				send(pending)
			}
		case m := <-inbox:
			if _, method := m.CSeq(); method == sip.BYE || sip.IsFailure(m.Status) {
				return m.Status == sip.StatusOK
			}
			if pending == invite {
				pending = nil
			}
			if m.Status == sip.StatusOK {
				dialog := pbx.asCaller(m)
				send(dialog.build(1, sip.ACK))
				if bye == nil {
					bye, hangUp = dialog.build(2, sip.BYE), time.After(10*time.Second)
				}
			}
		}
	}
}

func TestThousandCallsWithLossLeaveNothingBehind(t *testing.T) {
	const calls = 1000
	simulate(t, oneGateway, func(w *world) {
		link := &lossyLink{random: rand.New(rand.NewPCG(1, 2))}
		carrier := &lossyCarrier{peer: w.carrier, link: link}
		w.carrier.handle = func(m *sip.Message) { link.carry(func() { carrier.receive(m) }) }
		inboxes, invites := map[string]chan *sip.Message{}, make([]*sip.Message, calls)
		for i := range invites {
			invites[i] = w.pbx.request(sip.INVITE)
			inboxes[invites[i].Get(sip.CallID)] = make(chan *sip.Message, 100)
		}
		w.pbx.handle = func(m *sip.Message) { link.carry(func() { inboxes[m.Get(sip.CallID)] <- m }) }

		var callers sync.WaitGroup
		var completed atomic.Int32
		for _, invite := range invites {
			callers.Go(func() {
				hungUp := lossyCall(w.pbx, link, invite, inboxes[invite.Get(sip.CallID)])
				if hungUp {
					completed.Add(1)
				}
			})
			time.Sleep(10 * time.Millisecond)
		}
		callers.Wait()
		ended := w.proxy.Ended.Counts()
		if completed.Load() != calls || ended["caller_hung_up"] != calls || len(ended) != 1 {
			t.Errorf("%d calls completed, and the edge saw %v", completed.Load(), ended)
		}
		time.Sleep(2 * time.Minute)
		w.wantIdle()
	})
}
