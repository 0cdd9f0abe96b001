package transport

import (
	"net/netip"
	"testing"
)

func TestAliasPortOutlastsARestartOrGivesWay(t *testing.T) {
	// Any one preferred port may be in use on this host.
	stable := 0
	for listener := range uint16(10) {
		flow := Flow{Local: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), listener)}
		var first, rival, restarted aliasPorts

		port := first.of(flow)
		if other := rival.of(flow); other == 0 || other == port || first.of(flow) != port {
			t.Errorf("ports %d and %d", port, other)
		}
		first.release()
		if restarted.of(flow) == port {
			stable++
		}
		rival.release()
		restarted.release()
	}

	if stable < 5 {
		t.Errorf("%d of 10 ports were the same after a restart", stable)
	}
}
