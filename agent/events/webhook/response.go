package webhook

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net/http"
)

const (
	readBufferBytes  = 64 << 10
	maxResponseBytes = 1 << 20
)

var errResponseTooLong = errors.New("the response is over 1 MiB")

// response is all that matters of one.
type response struct {
	status int
	isLast bool // the connection can carry no more
}

// responseReader reads the responses of one connection.
// Those of a batch are mostly the same bytes, so it parses only one that differs from the last.
type responseReader struct {
	source   limitedSource
	buffer   *bufio.Reader
	lastText []byte
	last     response
}

// limitedSource is io.LimitedReader, but for an error that does not pass for the end of a body.
type limitedSource struct {
	io.Reader
	left int
}

func (s *limitedSource) Read(p []byte) (int, error) {
	if s.left <= 0 {
		return 0, errResponseTooLong
	}
	n, err := s.Reader.Read(p)
	s.left -= n
	return n, err
}

func newResponseReader(conn io.Reader) *responseReader {
	r := &responseReader{source: limitedSource{Reader: conn}}
	r.buffer = bufio.NewReaderSize(&r.source, readBufferBytes)
	return r
}

func (r *responseReader) read() (response, error) {
	r.source.left = maxResponseBytes
	if _, err := r.buffer.Peek(1); err != nil {
		return response{}, err
	}

	buffered, _ := r.buffer.Peek(r.buffer.Buffered())
	if len(r.lastText) > 0 && bytes.HasPrefix(buffered, r.lastText) {
		_, err := r.buffer.Discard(len(r.lastText))
		return r.last, err
	}

	left := r.source.left
	parsed, err := r.parse()

	// Reading more would have moved the buffered text.
	if err == nil && !parsed.isLast && r.source.left == left {
		r.lastText = append(r.lastText[:0], buffered[:len(buffered)-r.buffer.Buffered()]...)
		r.last = parsed
	}
	return parsed, err
}

// parse passes over informational responses (RFC 9110 section 15.2). A status counts even if its body is cut short.
func (r *responseReader) parse() (response, error) {
	for {
		parsed, err := http.ReadResponse(r.buffer, nil)
		if err != nil {
			return response{}, err
		}

		// The body of a connection's last response may end only with that connection.
		if parsed.Close && parsed.StatusCode >= http.StatusOK {
			return response{status: parsed.StatusCode, isLast: true}, nil
		}

		_, err = io.Copy(io.Discard, parsed.Body)
		err = errors.Join(err, parsed.Body.Close())
		if parsed.StatusCode >= http.StatusOK {
			return response{status: parsed.StatusCode, isLast: err != nil}, nil
		}
	}
}
