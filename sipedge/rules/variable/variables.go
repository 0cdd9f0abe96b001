package variable

import (
	"net/netip"
	"strconv"
	"time"

	"pbxmate/sipedge/sip"
)

// Reader gives a variable's value.
type Reader func(*Scope) string

// plain holds the variables that take no argument.
var plain = map[string]Reader{
	"fu": uriPart(from, whole), "fU": uriPart(from, user), "fd": uriPart(from, host),
	"fn": func(s *Scope) string { return s.Request.Address(sip.From).Display },
	"ft": func(s *Scope) string { return s.Message.Tag(sip.From) },

	"tu": uriPart(to, whole), "tU": uriPart(to, user), "td": uriPart(to, host),
	"tn": func(s *Scope) string { return s.Request.Address(sip.To).Display },
	"tt": func(s *Scope) string { return s.Message.Tag(sip.To) },

	"ru": uriPart(request, whole), "rU": uriPart(request, user), "rd": uriPart(request, host),
	"rp": uriPart(request, port), "rP": uriPart(request, transport),

	"ou": uriPart(original, whole), "oU": uriPart(original, user), "od": uriPart(original, host),
	"op": uriPart(original, port), "oP": uriPart(original, transport),

	"du": uriPart(nextHop, whole), "dd": uriPart(nextHop, host),
	"dp": uriPart(nextHop, port), "dP": uriPart(nextHop, transport),

	"pu": uriPart(preferred, whole), "pU": uriPart(preferred, user), "pd": uriPart(preferred, host),
	"pn": func(s *Scope) string { return address(s, "P-Preferred-Identity").Display },

	"ai": uriPart(uriIn("P-Asserted-Identity"), whole),
	"re": uriPart(uriIn("Remote-Party-ID"), whole),
	"rt": uriPart(uriIn("Refer-To"), whole),
	"di": uriPart(uriIn("Diversion"), whole),

	"dip": diversion("privacy"), "dir": diversion("reason"), "dic": diversion("counter"),

	"rm": func(s *Scope) string { _, method := s.Message.CSeq(); return method },
	"cs": func(s *Scope) string { n, _ := s.Message.CSeq(); return strconv.FormatUint(uint64(n), 10) },
	"rs": func(s *Scope) string { return positive(s.Message.Status) },
	"rr": func(s *Scope) string { return s.Message.Reason },
	"ci": func(s *Scope) string { return s.Message.Get(sip.CallID) },
	"ct": func(s *Scope) string { return s.Message.Get(sip.Contact) },
	"ua": func(s *Scope) string { return s.Message.Header("User-Agent") },
	"cT": func(s *Scope) string { return s.Message.Header("Content-Type") },
	"cl": func(s *Scope) string { return strconv.Itoa(len(s.Message.Body)) },
	"rb": func(s *Scope) string { return s.Message.Body },

	"si": func(s *Scope) string { return addressText(s.Source.Addr.Addr()) },
	"sp": func(s *Scope) string { return positive(int(s.Source.Addr.Port())) },
	"pr": func(s *Scope) string { return s.Source.Transport.String() },
	"Ri": func(s *Scope) string { return addressText(s.Socket.Addr()) },
	"Rp": func(s *Scope) string { return positive(int(s.Socket.Port())) },

	"Ts": func(s *Scope) string { return strconv.FormatInt(s.Now.Unix(), 10) },
	"Tf": func(s *Scope) string { return s.Now.Format(time.ANSIC) },

	"null":      func(*Scope) string { return "" },
	"direction": func(s *Scope) string { return s.Direction },
	"trunk":     func(s *Scope) string { return s.Trunk },
	"pbx":       func(s *Scope) string { return s.PBX },
	"tenant":    func(s *Scope) string { return s.Tenant },
	"user":      authenticatedUser,
	"lookup":    func(s *Scope) string { return s.Lookup },
}

// keyed holds the variables whose argument is one of a few words.
var keyed = map[string]map[string]Reader{
	"time": {
		"sec":  clock(time.Time.Second),
		"min":  clock(time.Time.Minute),
		"hour": clock(time.Time.Hour),
		"mday": clock(time.Time.Day),
		"mon":  clock(func(t time.Time) int { return int(t.Month()) }),
		"year": clock(time.Time.Year),
		"wday": clock(func(t time.Time) int { return int(t.Weekday()) + 1 }),
	},
	"called":  numberParts(uriPart(request, user), understandCalled),
	"calling": numberParts(uriPart(from, user), understandCalling),
	"geoip": {
		"country":   func(s *Scope) string { return s.Places.Country(s.Source.Addr.Addr()) },
		"continent": func(s *Scope) string { return s.Places.Continent(s.Source.Addr.Addr()) },
		"region":    func(s *Scope) string { return s.Places.Region(s.Source.Addr.Addr()) },
		"postcode":  func(s *Scope) string { return s.Places.Postcode(s.Source.Addr.Addr()) },
		"city":      func(s *Scope) string { return s.Places.City(s.Source.Addr.Addr()) },
	},
}

func clock(part func(time.Time) int) Reader {
	return func(s *Scope) string { return strconv.Itoa(part(s.Now)) }
}

func positive(n int) string {
	if n <= 0 {
		return ""
	}
	return strconv.Itoa(n)
}

func addressText(addr netip.Addr) string {
	if !addr.IsValid() {
		return ""
	}
	return addr.String()
}

func address(s *Scope, header string) sip.Address {
	first, _ := sip.CutList(s.Message.Header(header))
	parsed, _ := sip.ParseAddress(first)
	return parsed
}

func diversion(param string) Reader {
	return func(s *Scope) string { return sip.Unquote(address(s, "Diversion").Params.Value(param)) }
}
