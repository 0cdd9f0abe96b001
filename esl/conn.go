// Package esl talks to FreeSWITCH over its event socket, and keeps a view of its live calls.
package esl

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/internal/fault"
)

// CommandError is FreeSWITCH's own refusal of a command. The connection is still good.
type CommandError struct{ Reply string }

func (e *CommandError) Error() string { return "FreeSWITCH answered: " + e.Reply }

func isRefusal(err error) bool {
	var refusal *CommandError
	return errors.As(err, &refusal)
}

// Conn is one authenticated connection, for one caller at a time. It closes
// itself when a reply does not come in time, so that nobody else can be handed it.
type Conn struct {
	socket net.Conn
	reader *bufio.Reader
}

// Dial connects and authenticates.
func Dial(ctx context.Context, address string, password conf.Secret) (*Conn, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return Open(ctx, socket, password)
}

// Open authenticates on a socket that is already connected, and closes it on failure.
func Open(ctx context.Context, socket net.Conn, password conf.Secret) (*Conn, error) {
	c := &Conn{socket: socket, reader: bufio.NewReaderSize(socket, maxHeaderBytes)}
	if err := c.authenticate(ctx, password); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func (c *Conn) authenticate(ctx context.Context, password conf.Secret) error {
	greeting, err := c.exchange(ctx, "")
	if err != nil {
		return err
	}
	if greeting.contentType != "auth/request" {
		return errors.New("FreeSWITCH refused this address; allow it in apply-inbound-acl of event_socket.conf.xml")
	}

	err = c.command(ctx, "auth "+password.Reveal())
	if isRefusal(err) {
		return errors.New("FreeSWITCH refused the password; copy it from event_socket.conf.xml")
	}
	return err
}

// Close may be called at any time, from any goroutine.
func (c *Conn) Close() { _ = c.socket.Close() }

// API runs one API command, such as "sofia status", and returns its output.
// Text from a caller or a user must first pass through Quote.
func (c *Conn) API(ctx context.Context, command string) (string, error) {
	if err := checkLine(command); err != nil {
		return "", err
	}

	reply, err := c.exchange(ctx, "api "+command+"\n\n")
	if err != nil {
		return "", err
	}

	output := strings.TrimRight(string(reply.body), "\n")
	if strings.HasPrefix(output, "-ERR") || strings.HasPrefix(output, "-USAGE") {
		return "", &CommandError{output}
	}
	return output, nil
}

// command sends a line and its headers, and expects +OK.
func (c *Conn) command(ctx context.Context, lines ...string) error {
	for _, line := range lines {
		if err := checkLine(line); err != nil {
			return err
		}
	}

	reply, err := c.exchange(ctx, strings.Join(lines, "\n")+"\n\n")
	if err == nil && !strings.HasPrefix(reply.replyText, "+OK") {
		err = &CommandError{reply.replyText}
	}
	return err
}

// exchange sends a request, if there is one, and reads the next frame.
func (c *Conn) exchange(ctx context.Context, request string) (frame, error) {
	// After any failure, a panic included, the next frame could be this request's reply.
	inStep := false
	defer func() {
		if !inStep {
			c.Close()
		}
	}()

	stop := context.AfterFunc(ctx, c.interrupt)
	reply, err := c.roundTrip(request)
	inTime := stop()

	switch {
	case !inTime:
		return reply, fmt.Errorf("no reply from FreeSWITCH: %w", ctx.Err())
	case err != nil:
		return reply, err
	case reply.contentType == "text/disconnect-notice":
		return reply, errors.New("FreeSWITCH closed the event socket")
	}
	inStep = true
	return reply, nil
}

func (c *Conn) roundTrip(request string) (frame, error) {
	if request != "" {
		if _, err := c.socket.Write([]byte(request)); err != nil {
			return frame{}, err
		}
	}
	return readFrame(c.reader)
}

// interrupt ends a read or write in progress. It runs on a goroutine of its own.
func (c *Conn) interrupt() {
	err := fault.FreeSWITCH.Contain(slog.Default(), func() { _ = c.socket.SetDeadline(time.Unix(1, 0)) })
	if err != nil {
		c.Close()
	}
}

// checkLine refuses what FreeSWITCH would take for something other than this one command.
func checkLine(line string) error {
	if strings.ContainsAny(line, "\r\n\x00") {
		return errors.New("an event socket command must not contain a line break")
	}

	lower := strings.ToLower(line)
	if strings.Contains(lower, "mod_event_socket") && strings.Contains(lower, "load") {
		return errors.New("FreeSWITCH would take this command for an order to unload its event socket")
	}
	return nil
}
