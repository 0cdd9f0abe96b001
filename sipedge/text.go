package sipedge

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"

	"pbxmate/internal/terminal"
	"pbxmate/sipedge/routing"
)

// WriteText prints the status for a person.
func (s *Status) WriteText(w io.Writer) {
	role := ""
	if !s.Active {
		role = ", standing by"
	}
	if s.Draining {
		role += ", DRAINING: new calls are refused"
	}

	fmt.Fprintf(w, "\nEdge on %v%s\n\nTrunks: %d\n", s.Listen, role, s.TrunkCount)
	s.Trunks.WriteText(w)
	s.writeGatewaysDown(w)
	if s.Database != nil {
		s.Database.WriteText(w)
	}
	if s.Cluster != nil {
		s.Cluster.WriteText(w)
	}
	s.writeBudgets(w)
	s.writePBXs(w)
	if s.Media != nil {
		s.Media.WriteText(w)
	}
	s.writeRefusedSources(w)

	fmt.Fprintf(w, "\nCalls: %d\n", s.CallCount)
	s.Calls.WriteText(w)
}

func (s *Status) writeGatewaysDown(w io.Writer) {
	for _, t := range s.Trunks {
		for _, gateway := range t.Gateways {
			if gateway.State == routing.Down {
				fmt.Fprintln(w, terminal.Printable(fmt.Sprintf("  %s: %s is down: %s", t.Name, gateway.Address, gateway.Reason)))
			}
		}
	}
}

func (s *Status) writePBXs(w io.Writer) {
	if len(s.PBXs) == 0 {
		return
	}

	fmt.Fprintf(w, "\nPBXs: %d\n", len(s.PBXs))
	table := terminal.Table{{"PBX", "ADDRESS", "CALLS", "STATE"}}
	for _, pbx := range s.PBXs {
		table.Add(pbx.Name, pbx.Address, fmt.Sprint(pbx.Calls), reachabilityText(pbx.Reachability))
	}
	table.Write(w)
}

func reachabilityText(r routing.Reachability) string {
	switch {
	case r.Reason != "":
		return fmt.Sprintf("%s: %s", r.State, r.Reason)
	case r.State != routing.Up:
		return string(r.State)
	case r.LastHeard.IsZero():
		return "up, but not heard from yet"
	default:
		return fmt.Sprintf("up, heard %s ago", time.Since(r.LastHeard).Round(time.Second))
	}
}

func (s *Status) writeRefusedSources(w io.Writer) {
	if len(s.RefusedSources) > 0 {
		fmt.Fprintln(w, "\nRefused sources, whose address no trunk or PBX has:")
	}
	for _, stranger := range s.RefusedSources {
		fmt.Fprintf(w, "  %s: %s\n    Fix: %s\n", stranger.Address, stranger.Summary(), terminal.Printable(stranger.Fix))
	}
}

// WriteText prints a table.
func (trunks Trunks) WriteText(w io.Writer) {
	if len(trunks) == 0 {
		return
	}

	table := terminal.Table{{"TRUNK", "DOMAIN", "CALLS", "GATEWAYS UP", "REGISTRATION"}}
	for _, t := range trunks {
		table.Add(t.Name, t.Domain, t.callsText(), t.gatewaysText(), t.registrationText())
	}
	table.Write(w)
}

func (t TrunkStatus) callsText() string {
	calls := *cmp.Or(t.ClusterCalls, &t.Calls)
	if t.MaxCalls > 0 {
		return fmt.Sprintf("%d/%d", calls, t.MaxCalls)
	}
	return fmt.Sprint(calls)
}

func (t TrunkStatus) gatewaysText() string {
	up := 0
	for _, gateway := range t.Gateways {
		if gateway.State == routing.Up {
			up++
		}
	}
	return fmt.Sprintf("%d/%d", up, len(t.Gateways))
}

func (t TrunkStatus) registrationText() string {
	switch {
	case t.Disabled:
		return "disabled"
	case t.Registration == nil:
		return "-"
	case t.Registration.Reason != "":
		return fmt.Sprintf("%s: %s", t.Registration.State, t.Registration.Reason)
	default:
		return string(t.Registration.State)
	}
}

// WriteText prints a table.
func (calls Calls) WriteText(w io.Writer) {
	if len(calls) == 0 {
		return
	}
	table := terminal.Table{{"DIRECTION", "TRUNK", "FROM", "TO", "STATE", "AGE", "CALL-ID"}}
	for _, c := range calls {
		age := time.Since(c.Started).Round(time.Second)
		table.Add(string(c.Direction), c.Trunk, c.From, c.To, string(c.State), age.String(), c.CallID)
	}
	table.Write(w)
}

// WriteText prints the trunk for a person.
func (t TrunkDetail) WriteText(w io.Writer) {
	var table terminal.Table
	line := func(label string, values ...string) {
		if text := strings.Join(strings.Fields(strings.Join(values, " ")), " "); text != "" {
			table.Add(label, text)
		}
	}

	state := "enabled"
	if t.Disabled {
		state = "disabled"
	}
	line("Trunk", t.Name)
	line("Source", t.Source)
	line("State", state)
	line("Domain", t.Domain)
	line("User name", t.Username)
	line("Realm", t.Realm)
	line("From user", t.FromUser)
	line("Local user", strings.Trim(t.LocalUser+"@"+t.LocalDomain, "@"))

	line("Calls", fmt.Sprint(t.Calls))
	if t.ClusterCalls != nil {
		line("Calls in the cluster", fmt.Sprint(*t.ClusterCalls))
	}
	limitText := func(key string, most int) string {
		if most == 0 {
			return ""
		}
		return fmt.Sprint(key, "=", most)
	}
	line("Limits", limitText("max_calls", t.MaxCalls), limitText("max_cps", t.MaxCPS), limitText("max_cpm", t.MaxCPM))

	if r := t.Registration; r != nil {
		line("Registration", string(r.State), r.Reason)
		line("Registered at", r.Server)
		line("Contact", r.Contact)
		if !r.Expires.IsZero() {
			line("Expires in", time.Until(r.Expires).Round(time.Second).String())
		}
	}
	for _, gateway := range t.Gateways {
		line("Gateway", gateway.Address, reachabilityText(gateway.Reachability))
	}
	table.Write(w)
}

// WriteText prints a table.
func (all Rules) WriteText(w io.Writer) {
	table := terminal.Table{{"RULE", "ON", "MATCHES", "FAILURES"}}
	for _, r := range all {
		table.Add(r.Name, string(r.On), fmt.Sprint(r.Matches), fmt.Sprint(r.Failures))
	}
	table.Write(w)
}

// WriteText prints a table.
func (bans Bans) WriteText(w io.Writer) {
	table := terminal.Table{{"ADDRESS", "TIME LEFT"}}
	for _, b := range bans {
		table.Add(b.Address.String(), time.Until(b.Until).Round(time.Second).String())
	}
	table.Write(w)
}
