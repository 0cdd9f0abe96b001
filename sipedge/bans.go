package sipedge

import (
	"context"
	"fmt"
	"io"
	"net/netip"
	"text/tabwriter"
	"time"

	"pbxmate/sipedge/ban"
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
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	defer func() { _ = table.Flush() }()
	fmt.Fprintln(table, "ADDRESS\tTIME LEFT")
	for _, b := range bans {
		fmt.Fprintf(table, "%s\t%s\n", b.Address, time.Until(b.Until).Round(time.Second))
	}
}
