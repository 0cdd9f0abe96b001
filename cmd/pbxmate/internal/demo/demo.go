// Package demo runs the real daemon on loopback, against a practice carrier.
package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/trunk/register"
	"pbxmate/sipedge/ua/testcall"
)

const configTemplate = `state_dir = "state"

[api]
listen = "127.0.0.1:%d"

[log]
level = "warn"

[edge]
listen = ["udp:127.0.0.1:%d"]

[[pbx]]
address = "sip:127.0.0.1:5080"

[[trunk]]
name = "practice"
domain = "carrier.example"
gateways = ["sip:%s"]
username = "acct"
password = %q
from_user = "acct"
register = true

[[route]]
prefix = ""
trunks = ["practice"]
`

// Run registers, calls and prints what happened. Unless once is set, it then stays up until ctx ends.
func Run(ctx context.Context, out io.Writer, once bool) error {
	dir, err := os.MkdirTemp("", "pbxmate-demo-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	practice, err := newCarrier(digest.Credentials{Username: "acct", Password: conf.Secret(rand.Text())})
	if err != nil {
		return err
	}
	defer practice.conn.Close()
	path := filepath.Join(dir, "pbxmate.toml")
	config, err := configure(path, practice)
	if err != nil {
		return err
	}
	daemon, err := agent.New(config, os.Stderr)
	if err != nil {
		return err
	}

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	group, ctx := errgroup.WithContext(ctx)
	context.AfterFunc(ctx, func() { _ = practice.conn.Close() })
	group.Go(func() error {
		practice.serve()
		return nil
	})
	tour := func() error {
		if err := call(ctx, out, config, daemon); err != nil {
			return err
		}
		if once {
			stop()
		} else {
			client, err := config.Client()
			if err != nil {
				return err
			}
			fmt.Fprintf(out, "\nThe status page: %s\n", client.PageURL())
			fmt.Fprintf(out, "\nThe agent is still running; Ctrl-C stops it. Try these in another terminal:\n"+
				"  pbxmate status -c %[1]s\n  pbxmate call -c %[1]s --trunk practice 15550486\n", path)
		}
		return nil
	}
	group.Go(func() error { return daemon.Run(ctx, func() { group.Go(tour) }) })
	return group.Wait()
}

func configure(path string, practice *carrier) (*agent.Config, error) {
	apiSocket, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, err
	}
	defer apiSocket.Close()
	edgeSocket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, err
	}
	defer edgeSocket.Close()
	text := fmt.Sprintf(configTemplate, apiSocket.Addr().(*net.TCPAddr).Port, edgeSocket.LocalAddr().(*net.UDPAddr).Port,
		practice.conn.LocalAddr(), practice.account.Password.Reveal())
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		return nil, err
	}
	return agent.LoadConfig(path)
}

func call(ctx context.Context, out io.Writer, config *agent.Config, daemon *agent.Agent) error {
	if err := awaitRegistration(ctx, daemon); err != nil {
		return err
	}
	fmt.Fprint(out, "The trunk has registered with the practice carrier, which challenges every request.\n"+
		"Now a caller with no credentials dials 15550100:\n\n")
	client, err := config.Client()
	if err != nil {
		return err
	}
	request := testcall.Request{Trunk: "practice", Number: "15550100", From: "201", TalkTime: conf.Duration(200 * time.Millisecond)}
	result, err := api.Post[testcall.Result](ctx, client, "/v1/test-calls", request)
	if err != nil {
		return err
	}
	result.WriteText(out)
	return result.Err()
}

func awaitRegistration(ctx context.Context, daemon *agent.Agent) error {
	for deadline := time.Now().Add(30 * time.Second); ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		registration := daemon.Status().Edge.Trunks[0].Registration
		if registration.State == register.Registered {
			return nil
		}
		if time.Now().After(deadline) {
			return errors.New("the trunk did not register: " + registration.Reason)
		}
	}
	return ctx.Err()
}
