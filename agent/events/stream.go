package events

import (
	"context"
	"io"
	"net/http"
	"time"
)

const (
	// resumeWindow is how long events are still kept for a stream that has gone.
	resumeWindow = 10 * time.Minute
	// keepAlive keeps a proxy from closing a quiet stream.
	keepAlive = 15 * time.Second
	// streamPause gathers a busy daemon's events into few writes.
	streamPause = 20 * time.Millisecond
)

// Stream writes server-sent events (HTML section 9.2) until ctx ends or the client has gone.
// It begins after lastSeen, or with nil after the newest event.
func (b *Bus) Stream(ctx context.Context, w http.ResponseWriter, filter Filter, lastSeen *ID) {
	stop := b.Listen()
	position := b.openStream()
	defer func() {
		b.closeStream()
		time.AfterFunc(resumeWindow, stop)
	}()
	if lastSeen != nil {
		position = *lastSeen
	}

	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no") // for nginx
	_, _ = io.WriteString(w, "retry: 1000\n") // a failure shows below

	// An id without data makes no event. It lets a client resume that has been sent none.
	text := appendPosition(nil, position)
	quiet := time.NewTicker(keepAlive)
	defer quiet.Stop()

	for {
		batch := b.after(position)
		position = batch.end
		text = batch.appendTo(text, filter)
		if err := flush(w, text); err != nil {
			return
		}
		text = text[:0]

		time.Sleep(streamPause)
		select {
		case <-batch.changed:
		case <-quiet.C:
			text = appendPosition(append(text, ":\n"...), position)
		case <-ctx.Done():
			return
		}
	}
}

func (b *Bus) openStream() (newest ID) {
	b.mu.Lock()
	defer b.mu.Unlock()

	b.streams++
	return ID{Run: b.run, Sequence: b.last}
}

func (b *Bus) closeStream() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.streams--
}

// batch is what a stream has not seen yet.
type batch struct {
	events  []*Event
	end     ID
	changed <-chan struct{} // closed when there is more
}

// after begins with a StreamGap when it cannot go on from the position.
func (b *Bus) after(position ID) batch {
	b.mu.Lock()
	defer b.mu.Unlock()

	if b.changed == nil {
		b.changed = make(chan struct{})
	}
	found := batch{end: ID{Run: b.run, Sequence: b.last}, changed: b.changed}

	earliest := max(b.oldest, b.last-min(b.last, keptEvents))
	if position.Run != b.run || position.Sequence < earliest || position.Sequence > b.last {
		position = ID{Run: b.run, Sequence: earliest}
		found.events = []*Event{{ID: position, Type: StreamGap, Version: Version, Timestamp: time.Now()}}
	}

	for sequence := position.Sequence + 1; sequence <= b.last; sequence++ {
		found.events = append(found.events, b.kept[sequence%keptEvents])
	}
	return found
}

func (b batch) appendTo(text []byte, filter Filter) []byte {
	for _, e := range b.events {
		if e.Type == StreamGap || filter.Takes(e) {
			text = e.ID.Append(append(text, "id: "...))
			text = append(append(text, "\nevent: "...), e.Type...)
			text = append(e.AppendJSON(append(text, "\ndata: "...)), "\n\n"...)
		}
	}
	return text
}

func appendPosition(text []byte, position ID) []byte {
	return append(position.Append(append(text, "id: "...)), "\n\n"...)
}

func flush(w http.ResponseWriter, text []byte) error {
	if _, err := w.Write(text); err != nil {
		return err
	}
	return http.NewResponseController(w).Flush()
}
