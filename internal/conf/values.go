package conf

import (
	"fmt"
	"log/slog"
	"net/netip"
	"time"
)

// Duration is written as "500ms", "30s" or "2h".
type Duration time.Duration

// Std converts to the standard type.
func (d Duration) Std() time.Duration { return time.Duration(d) }

func (d Duration) String() string { return d.Std().String() }

// MarshalText writes the form that UnmarshalText reads.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText refuses negative times.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(string(text))
	if err != nil || parsed < 0 {
		return fmt.Errorf(`%q is not a length of time; write it like "500ms", "30s" or "2h"`, text)
	}
	*d = Duration(parsed)
	return nil
}

// Network is written as "192.0.2.0/24", or as one address.
type Network struct{ netip.Prefix }

// UnmarshalText drops any host bits.
func (n *Network) UnmarshalText(text []byte) error {
	if addr, err := netip.ParseAddr(string(text)); err == nil {
		n.Prefix = netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen())
		return nil
	}

	prefix, err := netip.ParsePrefix(string(text))
	if err != nil {
		return fmt.Errorf(`%q is not a network; write it like "192.0.2.0/24" or "192.0.2.7"`, text)
	}
	n.Prefix = prefix.Masked()
	return nil
}

// Secret is text that hides itself when printed, logged or marshalled.
type Secret string

const hidden = "[hidden]"

// Reveal returns the text itself.
func (s Secret) Reveal() string { return string(s) }

func (Secret) String() string { return hidden }

// GoString covers %#v.
func (Secret) GoString() string { return hidden }

// LogValue covers slog.
func (Secret) LogValue() slog.Value { return slog.StringValue(hidden) }

// MarshalText covers JSON and TOML.
func (Secret) MarshalText() ([]byte, error) { return []byte(hidden), nil }
