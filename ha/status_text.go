package ha

import (
	"cmp"
	"fmt"
	"io"
	"time"

	"pbxmate/ha/vrrp"
	"pbxmate/internal/terminal"
)

// Summary is the state in one line.
func (s Status) Summary() string {
	line := fmt.Sprintf("%s for %s (%s)", s.State, time.Since(s.Since).Round(time.Second), s.Reason)
	if s.Unfit != "" {
		line += "; serving until another node is ready: " + s.Unfit
	}
	return line
}

// WriteText prints the status for a person.
func (s Status) WriteText(w io.Writer) {
	either := func(condition bool, yes, no string) string {
		if condition {
			return yes
		}
		return no
	}

	table := terminal.Table{{"State", s.Summary()}}
	for _, prefix := range s.Addresses {
		table.Add("Address", prefix.String()+": "+either(s.Serving, "here", "not here"))
	}
	for _, peer := range s.Peers {
		table.Add("Peer", peer.Address.String()+": "+peer.State)
	}

	for _, host := range s.Witnesses {
		table.Add("Witness", host.Address.String()+": "+either(host.Reachable, "answers", "does not answer"))
	}
	if len(s.Witnesses) == 0 {
		table.Add("Witness", "none, so this node cannot tell when it is cut off")
	}

	for _, check := range s.Checks {
		table.Add("Check", check.Name+": "+either(check.Healthy, "healthy", cmp.Or(check.Error, "not run yet")))
	}
	if s.Lease != nil {
		held := fmt.Sprintf("held by %q", cmp.Or(s.Lease.Holder, "nobody"))
		table.Add("Lease", either(s.Lease.Reachable, held, "its database does not answer"))
	}

	if s.RecoveryProblem != "" {
		table.Add("Recovery", "calls would come back without their state: "+s.RecoveryProblem)
	}

	if b := s.Bridge; b != nil {
		state := fmt.Sprintf("%d calls are in the kernel's bridge, which has carried %d", b.Calls, b.Carried)
		table.Add("Audio", either(b.Problem == "", state, "the kernel cannot carry it: "+b.Problem))
	}

	for _, reason := range vrrp.Drops {
		if count := s.Dropped[reason]; count > 0 {
			table.Add("Dropped", fmt.Sprintf("%s: %d", reason, count))
		}
	}

	for _, t := range s.Transitions {
		change := fmt.Sprintf("%s %s: %s", t.Time.Local().Format(time.DateTime), t.To, t.Reason)
		if r := t.Recovery; r != nil {
			change += fmt.Sprintf("; %d legs recovered%s", r.Legs, either(r.Error == "", "", "; "+r.Error))
			if r.Calls != nil {
				change += "; " + r.Calls.String()
			}
		}
		table.Add("Change", change)
	}
	table.Write(w)
}
