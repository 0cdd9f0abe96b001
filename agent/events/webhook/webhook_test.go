package webhook

import (
	"bufio"
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"pbxmate/agent/events"
	"pbxmate/internal/conf"
	"pbxmate/test/rig"
	"pbxmate/test/rig/receiver"
)

type file struct {
	Webhooks []Settings `toml:"webhook"`
}

func (f *file) Validate(c conf.Checker) { Validate(c.Key("webhook"), f.Webhooks) }

type publisher struct {
	*Set
	bus *events.Bus
}

func start(t *testing.T, tables string) publisher {
	p := publisher{Set: NewSet(slog.New(slog.DiscardHandler))}
	p.bus = events.NewBus(p.Offer)
	p.bus.Listen()
	p.configure(t, tables)

	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- p.Run(ctx) }()
	t.Cleanup(func() {
		cancel()
		rig.Must(t, <-ended)
	})
	return p
}

func (p publisher) configure(t *testing.T, tables string) {
	var f file
	rig.Must(t, conf.Decode("pbxmate.toml", []byte(tables), &f))
	p.Configure(f.Webhooks)
}

func (p publisher) publishCalls(count int) {
	for call := range count {
		for _, kind := range []events.Type{events.CallRinging, events.CallAnswered, events.CallEnded} {
			p.bus.Publish(&events.Event{Type: kind, Data: events.Data{Call: strconv.Itoa(call), FromName: "Zoë \"\r\n"}})
		}
	}
}

func (p publisher) awaitEmpty(t *testing.T) Status {
	rig.Eventually(t, "the queue is empty", func() bool { return p.Status()[0].Queued == 0 })
	return p.Status()[0]
}

func TestKindsOfReceiver(t *testing.T) {
	type answer func(w http.ResponseWriter, request int64) int
	closing := func(every int64) answer {
		return func(w http.ResponseWriter, request int64) int {
			if request%every == 0 {
				w.Header().Set("Connection", "close")
			}
			return http.StatusOK
		}
	}

	for name, respond := range map[string]answer{
		"quick":               func(http.ResponseWriter, int64) int { return http.StatusOK },
		"closes each time":    closing(1),
		"closes now and then": closing(100),
		"fails now and then": func(_ http.ResponseWriter, request int64) int {
			if request%97 == 0 {
				return http.StatusInternalServerError
			}
			return http.StatusOK
		},
		"dies amid a batch": func(_ http.ResponseWriter, request int64) int {
			if request == 700 {
				panic(http.ErrAbortHandler)
			}
			return http.StatusOK
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var requests atomic.Int64
			crm := receiver.Start(t, receiver.Options{Answer: func(w http.ResponseWriter, _ events.Event) int {
				return respond(w, requests.Add(1))
			}})
			p := start(t, crm.Table())
			p.publishCalls(500)

			if status := p.awaitEmpty(t); status.Delivered != 1500 || crm.WholeCalls() != 500 {
				t.Errorf("%d whole calls came, with %+v", crm.WholeCalls(), status)
			}
		})
	}
}

func TestACallThatHangsDelaysNoOther(t *testing.T) {
	release := make(chan struct{})
	crm := receiver.Start(t, receiver.Options{Answer: func(_ http.ResponseWriter, e events.Event) int {
		if e.Data.Call == "0" {
			<-release
		}
		return http.StatusOK
	}})
	p := start(t, crm.Table()+`timeout = "2m"`)
	p.publishCalls(3)

	rig.Eventually(t, "the other calls have come", func() bool { return crm.WholeCalls() == 2 })
	close(release)
	rig.Eventually(t, "the first has come", func() bool { return crm.WholeCalls() == 3 })
}

func TestAConnectionThatWasClosedIsNoFailure(t *testing.T) {
	crm := receiver.Start(t, receiver.Options{})
	p := start(t, crm.Table())
	for range 3 {
		p.publishCalls(1)
		p.awaitEmpty(t)
		crm.CloseClientConnections()
	}
	if status := p.Status()[0]; status.Failures != 0 || len(crm.Events()) != 9 {
		t.Errorf("%d events came, with %+v", len(crm.Events()), status)
	}
}

func TestAReceiverThatCannotPipeline(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go serveAndDropTheRest(conn)
		}
	}()

	p := start(t, "[[webhook]]\nurl = \"http://"+listener.Addr().String()+"\"\ntimeout = \"1s\"\nsecret = \""+receiver.Secret+`"`)
	p.publishCalls(300)
	if status := p.awaitEmpty(t); status.Delivered != 900 || status.Failures == 0 {
		t.Errorf("%+v", status)
	}
}

func serveAndDropTheRest(conn net.Conn) {
	defer conn.Close()
	for {
		request, err := http.ReadRequest(bufio.NewReaderSize(conn, 1<<16))
		if err != nil {
			return
		}
		_, _ = io.Copy(io.Discard, request.Body)
		_, _ = io.WriteString(conn, "HTTP/1.1 204 No Content\r\n\r\n")
	}
}

func TestLossesAreCounted(t *testing.T) {
	crm := receiver.Start(t, receiver.Options{Answer: func(http.ResponseWriter, events.Event) int { return http.StatusFound }})
	p := start(t, crm.Table()+"max_queue = 4\nretry_for = \"2s\"")
	p.publishCalls(2)

	if status := p.awaitEmpty(t); status.Lost[QueueFull] != 2 || status.Lost[Expired] != 4 || status.Delivered != 0 {
		t.Errorf("%+v", status)
	}
}

func TestAReloadKeepsTheQueueOfTheSameReceiver(t *testing.T) {
	var works atomic.Bool
	crm := receiver.Start(t, receiver.Options{Answer: func(http.ResponseWriter, events.Event) int {
		if works.Load() {
			return http.StatusOK
		}
		return http.StatusServiceUnavailable
	}})
	other := receiver.Start(t, receiver.Options{})
	p := start(t, crm.Table())
	p.publishCalls(1)

	p.configure(t, other.Table()+crm.Table()+`timeout = "1m"`)
	works.Store(true)
	crm.Await(t, 1, events.CallEnded)

	p.bus.Publish(&events.Event{Type: events.TrunkUp, Timestamp: time.Now()})
	other.Await(t, 1, events.TrunkUp)
	if len(other.Events()) != 1 || crm.WholeCalls() != 1 {
		t.Errorf("the new receiver got %v, and the old one %v", other.Events(), crm.Events())
	}
}

func TestMistakes(t *testing.T) {
	const url, secret = `url = "https://crm.example/?key=private"; `, `secret = "` + receiver.Secret + `"; `
	for keys, want := range map[string]string{
		secret:                                   "url: it is missing",
		secret + `url = "crm.example/private"`:   "not an http or https address",
		secret + `url = "http://a/?private key"`: "it has a space",
		secret + `url = "http://a:0/private"`:    "port is out of range",
		url:                                      "secret: it is missing",
		url + `secret = "whsec_private!"`:        "followed by base64",
		url + `secret = "whsec_"`:                "followed by base64",
		url + `secret_file = "absent"`:           "secret_file",
		url + secret + `events = ["call"]`:       `"call" matches no event`,
		url + secret + `events = ["calls.*"]`:    "matches no event",
		url + secret + `domains = ["*"]`:         "is not a domain",
		url + secret + `max_queue = -1`:          "out of range",
		url + secret + `name = "a"; [[webhook]]; ` + url + secret + `name = "a"`: `"a" is taken`,
	} {
		err := conf.Decode("pbxmate.toml", []byte("[[webhook]]\n"+strings.ReplaceAll(keys, "; ", "\n")), new(file))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "private") {
			t.Errorf("%s: got %v, want %s", keys, err, want)
		}
	}
}
