package async

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

var quiet = slog.New(slog.DiscardHandler)

type stalled struct {
	strings.Builder
	resume chan struct{}
}

func (s *stalled) Write(data []byte) (int, error) {
	<-s.resume
	return s.Builder.Write(data)
}

func TestStalledReaderLosesWholeLinesAndHoldsUpNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := &stalled{resume: make(chan struct{})}
		w := NewWriter(out, 8, quiet, func(lost uint64) { fmt.Fprintf(out, "lost %d\n", lost) })
		for i := range 6 {
			fmt.Fprintf(w, "l%d\n", i)
			synctest.Wait()
		}
		w.Flush(time.Second) // it gives up
		close(out.resume)
		w.Flush(time.Second)
		fmt.Fprintln(w, "later")
		w.Flush(time.Second)
		if got, want := out.String(), "l0\nl1\nl2\nlost 3\nlater\n"; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func TestAPanicLosesOnlyItsBatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var drained []string
		queue := NewQueue(8, quiet, func(batch []string) {
			if batch[0] == "bad" {
				panic("planted")
			}
			drained = append(drained, batch...)
		})

		queue.Put("bad", "beside it")
		queue.Flush(time.Second)
		queue.Put("good")
		queue.Flush(time.Second)

		if !slices.Equal(drained, []string{"good"}) || queue.Lost() != 1 {
			t.Errorf("drained %q, and lost %d", drained, queue.Lost())
		}
	})
}
