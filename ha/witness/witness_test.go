package witness

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"testing"
	"time"

	"pbxmate/ha/link"
)

func TestProbingGoesOnAfterAPanicInARoundAndInAnAnswer(t *testing.T) {
	prober, err := Open(8781, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Skip(err)
	}

	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
	defer cancel()

	var firstRound, firstAnswer sync.Once
	targets := func() (link.State, []netip.Addr) {
		firstRound.Do(func() { panic("planted") })
		return link.State{}, []netip.Addr{netip.MustParseAddr("127.0.0.1")}
	}
	prober.Run(ctx, 10*time.Millisecond, targets, func(Answer) {
		firstAnswer.Do(func() { panic("planted") })
		cancel()
	})

	if !errors.Is(ctx.Err(), context.Canceled) {
		t.Error("no answer came after the panics")
	}
}
