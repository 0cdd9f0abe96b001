// Package geoip finds the place of an address in a MaxMind-format file.
package geoip

import (
	"fmt"
	"net/netip"

	"github.com/oschwald/maxminddb-golang/v2"

	"pbxmate/internal/conf"
)

// Settings is the [geoip] table.
type Settings struct {
	File string `toml:"file"`
}

// Validate reports a file that cannot be used.
func (s *Settings) Validate(c conf.Checker) {
	s.File = c.Path(s.File)
	reader, err := maxminddb.Open(s.File)
	if err != nil {
		c.Key("file").Errorf("%v; name an unpacked .mmdb file, such as GeoLite2-City.mmdb", err)
		return
	}
	_ = reader.Close()
}

// maxSize is several times a database of cities.
const maxSize = 512 * conf.MiB

// Places is a loaded file. A nil one knows no address.
type Places struct{ reader *maxminddb.Reader }

// Load reads the whole file, because a mapped one crashes the process when an update overwrites it.
func Load(path string) (*Places, error) {
	raw, err := conf.ReadFile(path, maxSize)
	if err != nil {
		return nil, err
	}
	reader, err := maxminddb.OpenBytes(raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return &Places{reader}, nil
}

// Country is the ISO 3166 code, or "".
func (p *Places) Country(addr netip.Addr) string { return p.find(addr, "country", "iso_code") }

// Continent is a code such as EU or NA, or "".
func (p *Places) Continent(addr netip.Addr) string { return p.find(addr, "continent", "code") }

// Region is the ISO 3166-2 code of the state or province, without the country's, or "".
func (p *Places) Region(addr netip.Addr) string { return p.find(addr, "subdivisions", 0, "iso_code") }

// Postcode may be only its first part, or "".
func (p *Places) Postcode(addr netip.Addr) string { return p.find(addr, "postal", "code") }

// City is the English name, or "".
func (p *Places) City(addr netip.Addr) string { return p.find(addr, "city", "names", "en") }

func (p *Places) find(addr netip.Addr, path ...any) (text string) {
	if p != nil && addr.IsValid() {
		_ = p.reader.Lookup(addr.Unmap()).DecodePath(&text, path...) // a record of another shape is an unknown place
	}
	return text
}
