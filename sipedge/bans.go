package sipedge

import (
	"context"
	"io"
	"net/netip"
	"time"

	"pbxmate/internal/terminal"
	"pbxmate/sipedge/limit/ban"
)

// Bans is a listing of banned sources.
type Bans []ban.Ban

// Bans lists at most limit bans, the newest first.
func (e *Edge) Bans(limit int) Bans {
	bans := e.bans.Bans()
	return bans[:min(limit, len(bans))]
}

// ClearBans lifts the ban of an address, or every ban for the zero address, and lists what it lifted.
func (e *Edge) ClearBans(ctx context.Context, addr netip.Addr) (Bans, error) {
	return e.bans.Clear(ctx, addr.Unmap())
}

// WriteText prints a table.
func (bans Bans) WriteText(w io.Writer) {
	table := terminal.Table{{"ADDRESS", "TIME LEFT"}}
	for _, b := range bans {
		table.Add(b.Address.String(), time.Until(b.Until).Round(time.Second).String())
	}
	table.Write(w)
}
