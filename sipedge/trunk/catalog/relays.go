package catalog

import (
	"errors"
	"slices"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/media"
	"pbxmate/sipedge/trunk/catalog/schema"
)

func (l *Listing) addRelays(name string, table *schema.Table) {
	for i := range table.Rows {
		row := table.Row(i)
		if err := l.addRelay(row); err != nil {
			l.skip(name, row, "set "+row.Get("setid"), err)
		}
	}
}

func (l *Listing) addRelay(row schema.Row) error {
	relay, err := schema.RelayOf(row)
	if err != nil {
		return err
	}
	if err := conf.Check(relay.Validate); err != nil {
		return err
	}

	if slices.ContainsFunc(l.Relays, func(r media.Settings) bool { return r.Address == relay.Address && r.Set == relay.Set }) {
		return errors.New("the configuration file or an earlier row has this relay in this set")
	}
	l.Relays = append(l.Relays, relay)
	return nil
}
