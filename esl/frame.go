package esl

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
)

const (
	maxHeaderBytes = 64 << 10
	maxBodyBytes   = 64 << 20 // `show channels` on a large switch
)

// frame is one message from FreeSWITCH.
type frame struct {
	contentType string
	replyText   string
	logFunction string // of a log line
	body        []byte
}

// readFrame reads header lines up to an empty one, and then a body of Content-Length bytes.
func readFrame(r *bufio.Reader) (frame, error) {
	f, length, err := readHeader(r)
	if err != nil {
		return f, err
	}

	f.body = make([]byte, length)
	_, err = io.ReadFull(r, f.body)
	return f, err
}

func readHeader(r *bufio.Reader) (f frame, bodyLength int, err error) {
	size, started := 0, false
	for {
		raw, err := r.ReadSlice('\n')
		size += len(raw)
		if size > maxHeaderBytes || errors.Is(err, bufio.ErrBufferFull) {
			return f, 0, errors.New("an event socket header is too long")
		}
		if err != nil {
			return f, 0, err
		}

		line := strings.TrimRight(string(raw), "\r\n")
		if line == "" && started {
			return f, bodyLength, nil
		}
		if line == "" {
			continue
		}
		started = true

		name, value, ok := strings.Cut(line, ":")
		if !ok {
			return f, 0, errors.New("the other end is not an event socket")
		}
		value = strings.TrimSpace(value)

		switch name {
		case "Content-Type":
			f.contentType = value
		case "Reply-Text":
			f.replyText = value
		case "Log-Func":
			f.logFunction = value
		case "Content-Length":
			bodyLength, err = strconv.Atoi(value)
			if err != nil || bodyLength < 0 || bodyLength > maxBodyBytes {
				return f, 0, fmt.Errorf("bad Content-Length %q on the event socket", value)
			}
		}
	}
}
