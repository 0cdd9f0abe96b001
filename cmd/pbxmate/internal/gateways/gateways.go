// Package gateways turns FreeSWITCH's gateways into [[trunk]] tables, by the mapping of FusionPBX's v_gateways.
package gateways

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"pbxmate/cmd/pbxmate/internal/fsxml"
	"pbxmate/internal/conf"
	"pbxmate/internal/terminal"
	"pbxmate/sipedge/trunk/catalog/schema"
)

// Import writes a table for each good gateway, with its warnings as comments. Its error names the others.
// Without varsPath, a vars.xml is looked for above the first path.
func Import(out io.Writer, paths []string, varsPath string) error {
	gateways, err := readGateways(paths, varsPath)
	if err != nil {
		return err
	}
	if len(gateways) == 0 {
		return fmt.Errorf("there is no <gateway> outside a comment in %s; "+
			"name a gateway's file, or a folder such as /etc/freeswitch/sip_profiles", strings.Join(paths, ", "))
	}

	var skipped []error
	taken := map[string]bool{}
	for _, g := range gateways {
		text, err := g.convert()
		if taken[g.name] {
			err = errors.New("an earlier gateway has this name; rename one")
		}
		if err != nil {
			reason := strings.ReplaceAll(err.Error(), "\n", "; ")
			skipped = append(skipped, errors.New(terminal.Printable(fmt.Sprintf("%s: %q is skipped: %s", g.place, g.name, reason))))
			continue
		}

		taken[g.name] = true
		fmt.Fprintln(out, text)
	}
	return errors.Join(skipped...)
}

func (g *gateway) convert() (string, error) {
	row, warnings, err := g.row()
	if err != nil {
		return "", err
	}
	t, ofRow, err := schema.Of(schema.Gateways).Trunk(row)
	if err != nil {
		return "", err
	}

	table := tableOf(t) // before validation fills in the defaults
	doubts, err := conf.Review(t.Validate)
	if err != nil {
		return "", err
	}

	var text strings.Builder
	for _, warning := range slices.Concat(warnings, ofRow, schema.WarningsOf(doubts)) {
		fmt.Fprintf(&text, "# Warning: %s\n", terminal.Printable(warning.String()))
	}
	err = table.write(&text)
	return text.String(), err
}

// insteadOf is the advice for parameters that v_gateways has no column for.
var insteadOf = map[string]string{
	"destination-prefix": "set prepend in the trunk's [[route]]",
	"contact-host":       "set contact_address, with the edge's port",
	"timeout-seconds":    "set timeout",
	"gw-auth-acl":        "list the carrier's networks in allow",
}

// tableOnly are columns that FreeSWITCH does not know as parameters.
var tableOnly = []string{"gateway", "gateway_uuid", "enabled", "hostname", "channels", "max_calls", "max_cps", "max_cpm"}

// row is the gateway as FusionPBX would store it. As in FreeSWITCH, the last of two values counts.
func (g *gateway) row() (_ schema.Row, warnings []schema.Warning, _ error) {
	columns, values := []string{"gateway", "enabled"}, []string{g.name, "true"}
	for _, p := range slices.Backward(g.params) {
		column := strings.ReplaceAll(p.name, "-", "_")
		isKnown := schema.Of(schema.Gateways).Has(column) && !slices.Contains(tableOnly, column)
		isMisspelt := strings.Contains(p.name, "_") && p.name != "retry_seconds" && p.name != "sip_cid_type"

		switch {
		case p.value == "" && !isKnown, p.name == "scheme":
		case isKnown && isMisspelt:
			warnings = append(warnings, schema.Warning{Column: p.name, Text: "not used, as in FreeSWITCH; write it with - for _"})
		case !isKnown:
			warnings = append(warnings, unused(p.name))
		case fsxml.Unset(p.value) != "":
			return schema.Row{}, nil, fmt.Errorf("%s uses a variable that is not set; name its vars.xml with --vars", p.name)
		default:
			columns, values = append(columns, column), append(values, p.value)
		}
	}
	if unset := fsxml.Unset(g.name); unset != "" {
		return schema.Row{}, nil, fmt.Errorf("%s is not set; name its vars.xml with --vars", unset)
	}

	for _, part := range g.unused {
		warnings = append(warnings, unused(part))
	}

	row := schema.NewRow(columns, values)
	if password := row.Raw("password"); utf8.RuneCountInString(password) != len(password) {
		const text = "it has letters beyond ASCII, which are sent as UTF-8; check that the carrier takes them so"
		warnings = append(warnings, schema.Warning{Column: "password", Text: text})
	}
	if row.Get("proxy")+row.Get("realm") == "" { // FreeSWITCH then takes the name for the server
		row = schema.NewRow(append([]string{"proxy"}, columns...), append([]string{g.name}, values...))
	}
	return row, warnings, nil
}

func unused(name string) schema.Warning {
	if instead := insteadOf[name]; instead != "" {
		return schema.Warning{Column: name, Text: "not used; " + instead}
	}
	return schema.Warning{Column: name, Text: "not used; if it matters, set it on the PBX's gateway to the edge"}
}
