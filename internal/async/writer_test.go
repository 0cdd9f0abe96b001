package async

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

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
		w := NewWriter(out, 8, func(lost uint64) { fmt.Fprintf(out, "lost %d\n", lost) })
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
