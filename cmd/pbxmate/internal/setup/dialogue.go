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
	"unicode"
	"unicode/utf8"

	"golang.org/x/term"

	"pbxmate/internal/conf"
	"pbxmate/internal/terminal"
)

// maxMistakes ends a dialogue with a pipe that never gives a good answer.
const maxMistakes = 100

var errInputEnded = errors.New("the input ended before the last answer; nothing was written")

// dialogue asks questions on a terminal or a pipe. After its first error it asks no more.
type dialogue struct {
	ctx      context.Context
	in       io.Reader
	lines    *bufio.Reader
	out      io.Writer
	silent   bool // the flags name a carrier, so nothing is asked
	mistakes int
	err      error
}

// ask reads given, or else the user's answer, or else fallback. After a mistake it asks again, unless it is silent.
func (d *dialogue) ask(given, question, fallback string, read reader) string {
	if fallback != "" {
		question += " [" + fallback + "]"
	}

	for ; d.err == nil; given = "" {
		if given == "" && !d.silent {
			fmt.Fprint(d.out, question, ": ")
			given = d.await(d.line)
		}

		answer, err := read(cmp.Or(tidy(given), fallback))
		if err == nil || d.err != nil {
			return answer
		}
		d.object(err)
	}
	return ""
}

// tidy drops the spaces and quotes that come along when an answer is pasted.
func tidy(answer string) string {
	return strings.TrimFunc(conf.LooseText([]byte(answer)), func(r rune) bool {
		return unicode.In(r, unicode.White_Space, unicode.Cf, unicode.Quotation_Mark)
	})
}

// object shows a mistake, which ends the dialogue only when nobody is there to correct it.
func (d *dialogue) object(mistake error) {
	d.mistakes++
	if d.silent || d.mistakes == maxMistakes {
		d.err = mistake
	} else {
		fmt.Fprintf(d.out, "  %s\n", terminal.Printable(mistake.Error()))
	}
}

// password reads file, or else asks without showing the answer.
func (d *dialogue) password(file string) (password conf.Secret) {
	if file != "" && file != "-" && d.err == nil {
		password, d.err = conf.ReadSecret(file)
		return password
	}

	for d.err == nil {
		switch typed := d.hiddenLine(file == "-"); {
		case d.err != nil:
		case typed == "":
			d.object(errors.New("the user needs a password; type it, or give --password-file"))
		case !utf8.ValidString(typed):
			d.object(errors.New("the password is not UTF-8; type it in a UTF-8 terminal"))
		default:
			return conf.Secret(typed)
		}
	}
	return ""
}

func (d *dialogue) hiddenLine(piped bool) string {
	read := d.line
	if file, ok := d.in.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		fd := int(file.Fd())
		if state, err := term.GetState(fd); err == nil {
			defer func() { _ = term.Restore(fd, state) }() // Ctrl-C would leave the echo off
		}

		fmt.Fprint(d.out, "Password: ")
		defer fmt.Fprintln(d.out)
		read = func() (string, error) {
			text, err := term.ReadPassword(fd)
			return string(text), err
		}
	} else if !piped && d.silent {
		return ""
	}
	return d.await(read)
}

func (d *dialogue) line() (string, error) {
	raw, err := d.lines.ReadSlice('\n')
	text := string(raw)
	if errors.Is(err, bufio.ErrBufferFull) {
		return "", fmt.Errorf("an answer is longer than %d bytes; nothing was written", d.lines.Size())
	}
	if errors.Is(err, io.EOF) && text == "" {
		return "", errInputEnded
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
