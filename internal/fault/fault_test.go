package fault

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

var quiet = slog.New(slog.DiscardHandler)

func TestContainLogsAndCountsAPanic(t *testing.T) {
	var text strings.Builder
	log := slog.New(slog.NewTextHandler(&text, nil))
	before := Counts()["edge"]

	calm := Edge.Contain(log, func() {})
	panicked := Edge.Contain(log, func() { panic("planted") })

	if calm != nil || !errors.Is(panicked, ErrPanic) {
		t.Errorf("the errors are %v and %v", calm, panicked)
	}
	if counted := Counts()["edge"] - before; counted != 1 {
		t.Errorf("counted %d panics, want 1", counted)
	}
	if !strings.Contains(text.String(), "part=edge panic=planted") {
		t.Errorf("the log is %q", text.String())
	}
}

func TestRestartBacksOffUntilRunReturns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		var starts []int64
		var first context.Context

		err := HA.Restart(t.Context(), quiet, func(ctx context.Context) error {
			starts = append(starts, time.Since(began).Milliseconds())
			switch len(starts) {
			case 1:
				first = ctx
			case 2:
				return ErrPanic // from a goroutine of its own
			case 4:
				time.Sleep(time.Minute)
			case 5:
				return io.EOF
			}
			panic("planted")
		})

		if want := []int64{0, 50, 150, 350, 60400}; !slices.Equal(starts, want) {
			t.Errorf("started at %v ms, want %v", starts, want)
		}
		if !errors.Is(err, io.EOF) || first.Err() == nil {
			t.Errorf("Restart returned %v, and the first run's context has %v", err, first.Err())
		}
	})
}

func TestRestartEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()

		err := HA.Restart(ctx, quiet, func(context.Context) error { panic("planted") })
		if !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("Restart returned %v", err)
		}
	})
}
