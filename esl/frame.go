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
	body        []byte
}

func readFrame(r *bufio.Reader) (frame, error) {
	var f frame
	length, started := 0, false
	for read := 0; ; {
		raw, err := r.ReadSlice('\n')
		if read += len(raw); read > maxHeaderBytes || errors.Is(err, bufio.ErrBufferFull) {
			return f, errors.New("an event socket header is too long")
		}
		if err != nil {
			return f, err
		}
		line := strings.TrimRight(string(raw), "\r\n")
		if line == "" {
			if started {
				break
			}
			continue
		}
		started = true
		name, value, ok := strings.Cut(line, ":")
		if !ok {
			return f, errors.New("the other end is not an event socket")
		}
		switch value = strings.TrimSpace(value); name {
		case "Content-Type":
			f.contentType = value
		case "Reply-Text":
			f.replyText = value
		case "Content-Length":
			if length, err = strconv.Atoi(value); err != nil || length < 0 || length > maxBodyBytes {
				return f, fmt.Errorf("bad Content-Length %q on the event socket", value)
			}
		}
	}
	f.body = make([]byte, length)
	_, err := io.ReadFull(r, f.body)
	return f, err
}
