package setup

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"pbxmate/internal/conf"
)

// dialogue asks questions on a terminal or a pipe. After its first error it asks no more.
type dialogue struct {
	ctx    context.Context
	in     io.Reader
	lines  *bufio.Reader
	out    io.Writer
	silent bool // the flags name a carrier, so nothing is asked
	err    error
}

// ask returns given, or else the user's answer, or else fallback.
func (d *dialogue) ask(given, question, fallback string) string {
	if given != "" || d.silent || d.err != nil {
		return cmp.Or(given, fallback)
	}

	if fallback != "" {
		question += " [" + fallback + "]"
	}
	fmt.Fprint(d.out, question, ": ")
	return cmp.Or(strings.TrimSpace(d.await(d.line)), fallback)
}

// password reads file, or else asks without showing the answer.
func (d *dialogue) password(file string) (conf.Secret, error) {
	if file != "" && file != "-" {
		return conf.ReadSecret(file)
	}

	read := d.line
	if terminal, ok := d.in.(*os.File); ok && term.IsTerminal(int(terminal.Fd())) {
		fd := int(terminal.Fd())
		if state, err := term.GetState(fd); err == nil {
			defer func() { _ = term.Restore(fd, state) }() // Ctrl-C would leave the echo off
		}

		fmt.Fprint(d.out, "Password: ")
		defer fmt.Fprintln(d.out)
		read = func() (string, error) {
			text, err := term.ReadPassword(fd)
			return string(text), err
		}
	} else if file == "" && d.silent {
		read = func() (string, error) { return "", nil }
	}

	password := d.await(read)
	if password != "" {
		return conf.Secret(password), nil
	}
	return "", cmp.Or(d.err, errors.New("the user needs a password; type it, or give --password-file"))
}

func (d *dialogue) line() (string, error) {
	text, err := d.lines.ReadString('\n')
	if errors.Is(err, io.EOF) && text == "" {
		return "", errors.New("the input ended before the last answer; nothing was written")
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return strings.TrimPrefix(strings.TrimRight(text, "\r\n"), "\ufeff"), err
}

// await gives up a read on Ctrl-C, which the program catches.
func (d *dialogue) await(read func() (string, error)) string {
	var text string
	done := make(chan error, 1)
	go func() {
		var err error
		text, err = read()
		done <- err
	}()

	select {
	case d.err = <-done:
		return text
	case <-d.ctx.Done():
		d.err = errors.New("interrupted; nothing was written")
		return ""
	}
}
