// Package demo runs the real daemon on loopback, against a practice carrier.
package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/internal/conf"
	"pbxmate/sipedge/trunk/register"
	"pbxmate/sipedge/ua/testcall"
)

const (
	registrationTimeout = 30 * time.Second
	registrationPoll    = 10 * time.Millisecond
	talkTime            = conf.Duration(200 * time.Millisecond)
)

// Run registers, calls and prints what happened. Unless once is set, it then stays up until ctx ends.
func Run(ctx context.Context, out io.Writer, once bool) error {
	dir, err := os.MkdirTemp("", "pbxmate-demo-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()

	password := rand.Text()
	practice, err := newCarrier(username, password)
	if err != nil {
		return err
	}
	defer practice.close()

	path := filepath.Join(dir, "pbxmate.toml")
	config, err := writeConfig(path, practice.address(), password)
	if err != nil {
		return err
	}
	daemon, err := agent.New(config, os.Stderr)
	if err != nil {
		return err
	}
	client, err := config.Client()
	if err != nil {
		return err
	}

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	group, ctx := errgroup.WithContext(ctx)
	context.AfterFunc(ctx, practice.close)

	tour := func() error {
		if err := awaitRegistration(ctx, daemon); err != nil {
			return err
		}
		if err := placeCall(ctx, out, client); err != nil {
			return err
		}

		if once {
			stop()
		} else {
			printNextSteps(out, client, path)
		}
		return nil
	}
	group.Go(practice.serve)
	group.Go(func() error { return daemon.Run(ctx, func() { group.Go(tour) }) })
	return group.Wait()
}

func awaitRegistration(ctx context.Context, daemon *agent.Daemon) error {
	deadline := time.Now().Add(registrationTimeout)
	for ctx.Err() == nil {
		registration := daemon.Status().Edge.Trunks[0].Registration
		if registration.State == register.Registered {
			return nil
		}
		if time.Now().After(deadline) {
			return errors.New("the trunk did not register: " + registration.Reason)
		}
		time.Sleep(registrationPoll)
	}
	return ctx.Err()
}

func placeCall(ctx context.Context, out io.Writer, client *api.Client) error {
	fmt.Fprint(out, "The trunk has registered with the practice carrier, which challenges every request.\n"+
		"Now a caller with no credentials dials 15550100:\n\n")

	request := testcall.Request{Trunk: "practice", Number: "15550100", From: "201", TalkTime: talkTime}
	result, err := api.Post[testcall.Result](ctx, client, "/v1/test-calls", request)
	if err != nil {
		return err
	}

	result.WriteText(out)
	return result.Err()
}

func printNextSteps(out io.Writer, client *api.Client, configPath string) {
	fmt.Fprintf(out, "\nThe status page: %s\n", client.PageURL())
	fmt.Fprintf(out, "\nThe agent is still running; Ctrl-C stops it. Try these in another terminal:\n"+
		"  pbxmate status -c %[1]s\n  pbxmate call -c %[1]s --trunk practice 15550486\n", configPath)
}
