package agent

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"pbxmate/agent/api"
	"pbxmate/esl"
	"pbxmate/internal/fault"
	"pbxmate/test/rig"
)

// testDaemon has no part but the tasks that a test gives it.
type testDaemon struct {
	agent *Daemon
	path  string

	mu  sync.Mutex
	log strings.Builder
}

func newTestDaemon(t *testing.T, tasks ...task) *testDaemon {
	text := fmt.Sprintf("state_dir = \"state\"\n[api]\nlisten = \"127.0.0.1:%d\"\n", rig.FreePort(t))
	d := &testDaemon{path: rig.WriteFile(t, t.TempDir(), "pbxmate.toml", text)}
	config, err := LoadConfig(d.path)
	rig.Must(t, err)

	d.agent, err = New(config, d)
	rig.Must(t, err)
	d.agent.tasks = slices.Concat(tasks, d.agent.tasks)
	return d
}

func (d *testDaemon) Write(line []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.log.Write(line)
}

func (d *testDaemon) logged() string {
	d.agent.flush()
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.log.String()
}

// start runs the daemon until the test ends, and fails the test if it ends sooner.
func (d *testDaemon) start(t *testing.T) *api.Client {
	ready := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		err := d.agent.Run(t.Context(), func() { close(ready) })
		if err != nil || t.Context().Err() == nil {
			t.Errorf("the daemon ended: %v", err)
		}
	})
	t.Cleanup(running.Wait)
	<-ready

	client, err := d.agent.config.Client()
	rig.Must(t, err)
	return client
}

func idle(ctx context.Context) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestATaskThatPanicsIsReopenedAndShownInStatus(t *testing.T) {
	before := fault.Counts()["freeswitch"]
	var starts, runs atomic.Int32
	d := newTestDaemon(t, task{
		name: "faulty",
		part: fault.FreeSWITCH,
		start: func() error {
			attempt := starts.Add(1)
			if attempt == 2 {
				return errors.New("the port is not free yet")
			}
			return nil
		},
		run: func(ctx context.Context) error {
			run := runs.Add(1)
			if run == 1 {
				panic("planted")
			}
			return idle(ctx)
		},
	})
	client := d.start(t)

	rig.Eventually(t, "it runs again", func() bool { return runs.Load() == 2 })
	if starts.Load() != 3 {
		t.Errorf("it was opened %d times, want 3", starts.Load())
	}
	rig.WantText(t, d.logged(), "planted", "the port is not free yet")

	status, err := api.Get[Status](t.Context(), client, "/v1/status")
	rig.Must(t, err)
	var text strings.Builder
	status.WriteText(&text)
	rig.WantText(t, text.String(), "Internal errors:", fmt.Sprint("freeswitch ", before+1))
}

func TestATasksFailureStopsTheOthersInReverse(t *testing.T) {
	var stopped []string
	bystander := func(name string) task {
		return task{name: name, part: fault.Edge, run: func(ctx context.Context) error {
			<-ctx.Done()
			stopped = append(stopped, name)
			return nil
		}}
	}
	failing := task{name: "failing", part: fault.HA, run: func(context.Context) error { return errors.New("no link") }}
	d := newTestDaemon(t, bystander("first"), failing, bystander("last"))

	err := d.agent.Run(t.Context(), func() {})
	if fmt.Sprint(err) != "failing: no link" || !slices.Equal(stopped, []string{"last", "first"}) {
		t.Errorf("got %v, and they stopped in the order %v", err, stopped)
	}
}

func TestAPanicAtTheStartIsAnErrorAndNothingRuns(t *testing.T) {
	d := newTestDaemon(t, task{name: "faulty", part: fault.Edge, start: func() error { panic("planted") }, run: idle})

	err := d.agent.Run(t.Context(), func() { t.Error("it became ready") })
	if !errors.Is(err, fault.ErrPanic) {
		t.Errorf("got %v", err)
	}
}

func TestAPanicInOneReloadSparesTheNext(t *testing.T) {
	d := newTestDaemon(t,
		task{name: "faulty", part: fault.Edge, reload: func(*Config) []string { panic("planted") }},
		task{name: "sound", part: fault.HA, reload: func(*Config) []string { return []string{"some.key"} }},
	)

	if _, err := d.agent.Reload(d.path); err == nil {
		t.Error("the reload is said to be whole")
	}

	rig.WantText(t, d.logged(), "keys=[some.key]", "the reload is incomplete", "tasks=[faulty]")
	if strings.Contains(d.logged(), "msg=reloaded") {
		t.Error("the log calls the reload done")
	}
}

func TestAPartsContainedPanicIsNotBlamedOnTheRequest(t *testing.T) {
	d := newTestDaemon(t)
	d.agent.api.Handle("POST /faulty", api.Needs(api.Admin), featureCommand(func(context.Context, esl.Target) (string, error) {
		return "", fmt.Errorf("mask: %w", fault.ErrPanic)
	}))

	_, err := api.Post[string](t.Context(), d.start(t), "/faulty", struct{}{})
	if failure, _ := errors.AsType[*api.Error](err); failure == nil || failure.Status != http.StatusInternalServerError {
		t.Errorf("got %#v", err)
	}
}
