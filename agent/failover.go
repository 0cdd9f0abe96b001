package agent

import (
	"context"
	"io"
	"log/slog"
	"net"

	"pbxmate/esl"
	"pbxmate/ha"
	"pbxmate/ha/pbx"
	"pbxmate/ha/picture"
	"pbxmate/internal/conf"
)

// ReleaseAddress cleans up after a daemon that has ended. It does nothing without [ha], and fails while one runs.
func ReleaseAddress(configPath string, logOutput io.Writer) error {
	config, err := LoadConfig(configPath)
	if err != nil {
		return err
	}
	if config.HA == nil {
		return nil
	}

	log := config.Log.logger(logOutput, new(slog.LevelVar))
	node, err := ha.New(config.HA, config.haOptions(log))
	if err != nil {
		return err
	}
	return node.Release()
}

func (c *Config) haOptions(log *slog.Logger) ha.Options {
	options := ha.Options{StateDir: c.StateDir, Log: log.With("part", "ha")}
	if c.FreeSWITCH != nil {
		options.FreeSWITCH = haDialer(c.FreeSWITCH.Address, c.FreeSWITCH.Password)
		options.Events = haListener(c.FreeSWITCH.Address, c.FreeSWITCH.Password)
	}
	return options
}

// haDialer gives failover the event socket, whose package it may not import.
func haDialer(address string, password conf.Secret) pbx.Dial {
	return func(ctx context.Context) (pbx.Session, error) {
		socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		if err != nil {
			return nil, err
		}

		conn, err := esl.Open(ctx, socket, password)
		return haSession{Conn: conn, socket: socket}, err
	}
}

func haListener(address string, password conf.Secret) picture.Listen {
	return func(ctx context.Context, commands []string, ready func(), take func(picture.Event)) error {
		conn, err := esl.Dial(ctx, address, password)
		if err != nil {
			return err
		}
		defer conn.Close()

		return conn.Events(ctx, commands, ready, func(event esl.Event) { take(picture.Event(event)) })
	}
}

// haSession is a connection of failover's own, so that a slow command of a call feature fails no health check.
type haSession struct {
	*esl.Conn
	socket net.Conn
}

func (s haSession) WaitClosed() { _, _ = io.Copy(io.Discard, s.socket) }
