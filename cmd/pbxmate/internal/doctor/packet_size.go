package doctor

import (
	"context"
	"fmt"

	"pbxmate/agent"
)

// checkPacketSize warns of fragments, whose loss looks like a carrier that ignores some calls.
func (d *doctor) checkPacketSize(ctx context.Context) {
	status, ok := askDaemon[agent.Status](ctx, d, "/v1/status")
	if !ok || status.Edge == nil || status.Edge.Oversize == 0 {
		return
	}

	d.on("packet_size", "").warn(
		fmt.Sprintf("oversize UDP datagrams since the start: %d; they leave in fragments, "+
			"which many NATs and firewalls drop", status.Edge.Oversize),
		"set tcp_above = 1300 on the trunk if the carrier takes TCP, or have the PBX send fewer codecs and headers")
}
