package async

import (
	"io"
	"log/slog"
)

// Writer is an io.Writer that never waits. A Write that finds no room is lost whole.
type Writer struct{ *Queue[byte] }

// NewWriter holds up to limit bytes for out. Once out has caught up, it tells reportLoss how many writes were lost.
// A panic in out goes to log, which must write elsewhere.
func NewWriter(out io.Writer, limit int, log *slog.Logger, reportLoss func(lost uint64)) *Writer {
	w := new(Writer)
	var reported uint64
	w.Queue = NewQueue(limit, log, func(data []byte) {
		lost := w.Lost()
		_, _ = out.Write(data) // there is nowhere left to report a broken log

		caughtUp := w.Lost() == lost
		if caughtUp && lost > reported {
			reportLoss(lost - reported)
			reported = lost
		}
	})
	return w
}

func (w *Writer) Write(data []byte) (int, error) {
	w.Put(data...)
	return len(data), nil
}
