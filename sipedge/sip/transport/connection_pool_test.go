package transport

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"pbxmate/internal/fault"
	"pbxmate/sipedge/sip"
)

var quiet = slog.New(slog.DiscardHandler)

func flowTo(port uint16) Flow {
	return Flow{Remote: sip.Endpoint{Transport: sip.TCP, Addr: netip.AddrPortFrom(netip.MustParseAddr("192.0.2.2"), port)}}
}

// untilStopped is a connection that never writes.
func untilStopped(ctx context.Context, _ *stream) error {
	<-ctx.Done()
	return io.EOF
}

func withPool(t *testing.T, test func(*testing.T, *connectionPool)) {
	synctest.Test(t, func(t *testing.T) {
		pool := newConnectionPool(quiet, func(Flow) {})
		defer pool.shutDown()
		test(t, pool)
	})
}

func TestPoolFollowsItsModel(t *testing.T) {
	const limit = 2
	type step struct {
		port  uint16
		from  opener
		close bool // the oldest connection to the port, instead of opening one
	}
	type connection struct {
		step   step
		stream *stream
	}
	anyStep := rapid.Custom(func(t *rapid.T) step {
		return step{
			port:  rapid.Uint16Range(1, 4).Draw(t, "port"),
			from:  rapid.SampledFrom([]opener{dialled, fromPeer, fromStranger}).Draw(t, "from"),
			close: rapid.Bool().Draw(t, "close"),
		}
	})

	rapid.Check(t, func(t *rapid.T) {
		steps := rapid.SliceOfN(anyStep, 10, 50).Draw(t, "steps")
		rapid.SyncTest(t, func(t *rapid.T) {
			pool := newConnectionPool(quiet, func(Flow) {})
			defer pool.shutDown()
			var open []connection
			counts := map[opener]int{}
			newest := func(port uint16) *stream {
				for _, c := range slices.Backward(open) {
					if c.step.port == port {
						return c.stream
					}
				}
				return nil
			}

			closeOldest := func(port uint16) {
				i := slices.IndexFunc(open, func(c connection) bool { return c.step.port == port })
				if i < 0 {
					return
				}
				open[i].stream.stop(nil)
				counts[open[i].step.from]--
				open = slices.Delete(open, i, i+1)
			}
			start := func(s step) {
				got, err := pool.start(flowTo(s.port), s.from, limit, untilStopped)
				switch {
				case s.from == dialled && newest(s.port) != nil:
					if got != newest(s.port) {
						t.Fatal("a dial did not join the open connection")
					}
				case s.from != dialled && counts[s.from] == limit:
					if !errors.Is(err, errTooManyConnections) {
						t.Fatalf("past the limit: %v", err)
					}
				case err != nil:
					t.Fatalf("within the limit: %v", err)
				default:
					open = append(open, connection{s, got})
					counts[s.from]++
				}
			}

			for _, s := range steps {
				if s.close {
					closeOldest(s.port)
				} else {
					start(s)
				}
				synctest.Wait()
				if pool.find(flowTo(s.port)) != newest(s.port) || pool.count() != len(open) {
					t.Fatalf("after %+v the pool holds %d, want %v", s, pool.count(), open)
				}
			}
		})
	})
}

func TestShutDownClosesReplacedConnectionsAndRefusesNewOnes(t *testing.T) {
	withPool(t, func(t *testing.T, pool *connectionPool) {
		replaced, _ := pool.start(flowTo(1), dialled, 0, untilStopped)
		_, _ = pool.start(flowTo(1), fromPeer, 1, untilStopped)
		pool.shutDown()

		if err := replaced.enqueue([]byte("late"), nil); !errors.Is(err, io.EOF) {
			t.Errorf("writing to the replaced connection: %v", err)
		}
		if _, err := pool.start(flowTo(2), dialled, 0, untilStopped); !errors.Is(err, net.ErrClosed) {
			t.Errorf("dialling after the shutdown: %v", err)
		}
	})
}

func TestSendersThatMayStillWaitHearOfAFailure(t *testing.T) {
	withPool(t, func(t *testing.T, pool *connectionPool) {
		near, far := net.Pipe()
		defer near.Close()
		go func() { _, _ = io.Copy(io.Discard, far) }()

		var told []string
		s, _ := pool.start(flowTo(1), dialled, 0, untilStopped)
		_ = s.enqueue([]byte("z"), func(error) { told = append(told, "timed out") })
		time.Sleep(senderMemory + time.Second)
		_ = s.enqueue([]byte("a"), func(error) { told = append(told, "written") })
		_ = s.flush(near)
		_ = s.enqueue([]byte("b"), func(error) { told = append(told, "unwritten") })
		pool.closeAll()
		synctest.Wait()

		if !slices.Equal(told, []string{"written", "unwritten"}) {
			t.Errorf("told %v", told)
		}
	})
}

func TestPeerThatDoesNotReadFillsABoundedQueue(t *testing.T) {
	withPool(t, func(t *testing.T, pool *connectionPool) {
		s, _ := pool.start(flowTo(1), dialled, 0, untilStopped)
		_ = s.enqueue(make([]byte, maxQueuedBytes+1), nil)
		if err := s.enqueue([]byte("more"), nil); !errors.Is(err, errNotReading) {
			t.Errorf("got %v", err)
		}
	})
}

func TestPanicInAConnectionFailsItsSendersAndFreesItsPlace(t *testing.T) {
	withPool(t, func(t *testing.T, pool *connectionPool) {
		s, _ := pool.start(flowTo(1), fromPeer, 1, func(ctx context.Context, _ *stream) error {
			<-ctx.Done()
			panic("planted in the connection")
		})
		var told error
		_ = s.enqueue([]byte("a"), func(error) { panic("planted in a sender") })
		_ = s.enqueue([]byte("b"), func(err error) { told = err })
		s.stop(nil)
		synctest.Wait()

		_, err := pool.start(flowTo(2), fromPeer, 1, untilStopped)
		if !errors.Is(told, fault.ErrPanic) || err != nil {
			t.Errorf("the sender was told %v, and the next connection got %v", told, err)
		}
	})
}

func TestEachFlowTakesItsOwnConnection(t *testing.T) {
	withPool(t, func(t *testing.T, pool *connectionPool) {
		out := flowTo(5061)
		out.Remote.Transport = sip.TLS
		in, otherSocket, otherName := out, out, out
		in.Accepted = true
		otherSocket.Local = netip.MustParseAddrPort("192.0.2.9:5061")
		otherName.Remote.Name = "other.example"

		accepted, _ := pool.start(in, fromPeer, 1, untilStopped)
		back := out
		back.RedialPort = 5061
		if pool.find(out) != nil || pool.find(back) != accepted {
			t.Error("a connection that proved nothing must carry only what goes back to its peer")
		}

		streams := map[Flow]*stream{in: accepted}
		for _, flow := range []Flow{out, otherSocket, otherName} {
			streams[flow], _ = pool.start(flow, dialled, 0, untilStopped)
		}
		for flow, s := range streams {
			if s.flow != flow || pool.find(flow) != s {
				t.Errorf("%+v took the connection of %+v", flow, pool.find(flow).flow)
			}
		}
	})
}
