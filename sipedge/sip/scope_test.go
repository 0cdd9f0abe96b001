package sip

import (
	"net/netip"
	"testing"
)

func TestSharedAddressSpaceIsNotPublic(t *testing.T) {
	for text, public := range map[string]bool{
		"100.63.255.255": true, "100.64.0.0": false, "100.127.255.255": false, "100.128.0.0": true,
		"::ffff:100.64.0.1": false, "10.0.0.1": false, "fd00::1": false, "127.0.0.1": false,
	} {
		if got := IsPublic(netip.MustParseAddr(text)); got != public {
			t.Errorf("%s: got %v", text, got)
		}
	}
}
