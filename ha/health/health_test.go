package health

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestRiseAndFall(t *testing.T) {
	results := map[rune]error{'+': nil, '-': errors.New("failed"), 'x': ErrDead}
	for probes, want := range map[string]string{
		"+--+---+-++": "yyyyyynnnny",
		"-++":         "nny",
		"+x+x++":      "ynnnny",
	} {
		check, got := New("c", Timing{Rise: 2, Fall: 3}, Subject{}), ""
		for _, probe := range probes {
			check.record(results[probe])
			got += map[bool]string{true: "y", false: "n"}[check.Status().Healthy]
		}
		if got != want {
			t.Errorf("%s gave %s, want %s", probes, got, want)
		}
	}
}

func TestAnAlarmProbesAtOnceAndAStarvedSubjectGetsLonger(t *testing.T) {
	for starved, want := range map[bool]time.Duration{false: time.Second, true: 10 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			alarm, verdicts, probes := make(chan struct{}), make(chan Status), 0
			hangsFromTheSecond := func(ctx context.Context) error {
				probes++
				if probes > 1 {
					<-ctx.Done()
				}
				return ctx.Err()
			}
			check := New("c", Timing{Interval: time.Hour, Timeout: time.Second, Rise: 1, Fall: 1},
				Subject{Probe: hangsFromTheSecond, Starved: func() bool { return starved }, Alarm: alarm})
			go check.Run(t.Context(), slog.New(slog.DiscardHandler), func(s Status) { verdicts <- s })
			began := time.Now()
			<-verdicts
			alarm <- struct{}{}
			if got := <-verdicts; got.Error != "no answer in "+want.String() || time.Since(began) != want {
				t.Errorf("after %s the verdict is %+v", time.Since(began), got)
			}
		})
	}
}

func TestSIPOverTCP(t *testing.T) {
	for answer, healthy := range map[string]bool{"200 OK": true, "403 Forbidden": true, "503 Unavailable": false, "180 Ringing": false} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		go func() {
			defer func() { _ = listener.Close() }()
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			defer func() { _ = conn.Close() }()
			if line, _ := bufio.NewReader(conn).ReadString('\n'); strings.HasPrefix(line, "OPTIONS sip:127.0.0.1:") {
				fmt.Fprintf(conn, "SIP/2.0 100 Trying\r\n\r\nSIP/2.0 %s\r\n\r\n", answer)
			}
		}()
		var target SIPTarget
		if err := target.UnmarshalText([]byte("sip:" + listener.Addr().String() + ";transport=TCP")); err != nil {
			t.Fatal(err)
		}
		if err := target.Probe(t.Context()); (err == nil) != healthy {
			t.Errorf("%s gave %v", answer, err)
		}
	}
}
