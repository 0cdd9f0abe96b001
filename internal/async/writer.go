package async

import "io"

// Writer is an io.Writer that never waits. A Write that finds no room is lost whole.
type Writer struct{ *Queue[byte] }

// NewWriter holds up to limit bytes for out. Once out has caught up, it tells recovered how many writes were lost.
func NewWriter(out io.Writer, limit int, recovered func(lost uint64)) *Writer {
	w := new(Writer)
	var reported uint64
	w.Queue = NewQueue(limit, func(data []byte) {
		lost := w.Lost.Load()
		_, _ = out.Write(data) // there is nowhere left to report a broken log
		if lost > reported && lost == w.Lost.Load() {
			recovered(lost - reported)
			reported = lost
		}
	})
	return w
}

func (w *Writer) Write(data []byte) (int, error) {
	w.Put(data...)
	return len(data), nil
}
