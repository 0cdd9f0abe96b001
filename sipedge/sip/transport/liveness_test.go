package transport

import (
	"context"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// pipedPeer is the far end of a connection in virtual time. It never answers a request.
type pipedPeer struct {
	stream *stream
	pongs  atomic.Bool
	ctx    context.Context
}

func withPipedPeer(t *testing.T, test func(*testing.T, *pipedPeer)) {
	synctest.Test(t, func(t *testing.T) {
		n, p := New(&Settings{}, everyone, quiet), new(pipedPeer)
		defer n.pool.shutDown()
		near, far := net.Pipe()

		p.stream, _ = n.pool.start(flowTo(1), dialled, 0, func(ctx context.Context, s *stream) error {
			p.ctx = ctx
			context.AfterFunc(ctx, func() { _ = near.Close() })
			return n.readAndWrite(s, near, s.flow)
		})
		go func() {
			buffer := make([]byte, 64)
			for {
				length, err := far.Read(buffer)
				if err != nil {
					return
				}
				if string(buffer[:length]) == ping && p.pongs.Load() {
					_, _ = io.WriteString(far, pong)
				}
			}
		}()
		test(t, p)
	})
}

func (p *pipedPeer) isGivenUpAfter(wait time.Duration) bool {
	time.Sleep(wait)
	synctest.Wait()
	return errors.Is(context.Cause(p.ctx), errSilent)
}

func TestPongIsOwedOnlyByAPeerThatHasSentOne(t *testing.T) {
	withPipedPeer(t, func(t *testing.T, p *pipedPeer) {
		for _, pongs := range []bool{false, true, true} {
			p.pongs.Store(pongs)
			_ = p.stream.ping()
			if p.isGivenUpAfter(time.Minute) {
				t.Fatalf("given up; it answers pings: %t", pongs)
			}
		}

		p.pongs.Store(false)
		_ = p.stream.ping()
		if p.isGivenUpAfter(silenceTimeout-time.Second) || !p.isGivenUpAfter(time.Second) {
			t.Error("a peer that stopped answering was not given up in time")
		}
	})
}

func TestUnansweredRequestEndsAConnectionUnlessPingsAreAnswered(t *testing.T) {
	for _, pongs := range []bool{false, true} {
		withPipedPeer(t, func(t *testing.T, p *pipedPeer) {
			p.pongs.Store(pongs)
			_ = p.stream.enqueue([]byte(goodMessage), func(error) {})
			if p.isGivenUpAfter(silenceTimeout) == pongs {
				t.Errorf("it answers pings: %t", pongs)
			}
		})
	}
}
