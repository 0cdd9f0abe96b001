package ha

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"pbxmate/ha/lease"
	"pbxmate/internal/database"
)

func (n *Node) makeLease() error {
	s := n.settings
	if s.Lease == nil {
		return nil
	}
	db, err := database.Open(s.Lease.URL)
	if err == nil {
		n.lease = lease.New(db, fmt.Sprintf("%d %s", s.RouterID, s.advertised()[0]), s.Lease.Duration.Std())
	}
	return err
}

func (n *Node) runLease(ctx context.Context) {
	if n.lease == nil {
		return
	}

	ticker := time.NewTicker(n.settings.Lease.Duration.Std() / 8)
	defer ticker.Stop()

	var leaseProblem problem
	for {
		n.askLease(ctx, &leaseProblem)

		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-n.wakeLease:
		}
	}
}

func (n *Node) askLease(ctx context.Context, leaseProblem *problem) {
	var self netip.Addr
	n.locked(func() { self = n.link.Source })
	claim := n.currentDesired().claimLease

	asked := time.Now()
	askCtx, cancel := context.WithTimeout(ctx, n.settings.Lease.Duration.Std()/2)
	defer cancel()

	answer, holder, err := n.lease.Ask(askCtx, self.String(), claim)
	if ctx.Err() != nil || errors.Is(err, lease.ErrCreated) {
		return
	}

	n.logProblem(leaseProblem, "the lease's database does not answer", err)
	n.input(func(now time.Time) {
		n.record.lease = LeaseStatus{Reachable: err == nil, Holder: holder}
		if err == nil {
			n.machine.Lease(now, asked, answer)
		}
	})
}
