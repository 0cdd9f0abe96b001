package picture

import (
	"cmp"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

// Dialog is FreeSWITCH's side of a SIP dialog (RFC 3261 section 12), early or confirmed.
type Dialog struct {
	Outbound bool   `json:"outbound,omitempty"`
	CallID   string `json:"call_id"`
	Local    string `json:"local"`            // From in FreeSWITCH's requests
	Remote   string `json:"remote"`           // and To
	Target   string `json:"target,omitempty"` // the remote target
	Routes   string `json:"routes,omitempty"`

	// The INVITE that began it, which a CANCEL or a final response must match.
	Via        string `json:"via,omitempty"`
	RequestURI string `json:"request_uri,omitempty"`
	CSeq       uint32 `json:"cseq,omitempty"`

	Transport string         `json:"transport"` // in lower case
	Source    netip.AddrPort `json:"source"`    // the profile's address
	Peer      netip.AddrPort `json:"peer"`
}

// Variables looks up a channel variable.
type Variables func(name string) string

var (
	tagParameter = regexp.MustCompile(`(?i);\s*tag\s*=\s*([^;\s>]+)[^>]*$`)
	topVia       = regexp.MustCompile(`(?i)^SIP/2\.0/(\w+)\s+([^;,\s]+)`)
	uriHostPort  = regexp.MustCompile(`(?i)sips?:(?:[^@;>]*@)?([^;>?\s]+)`)
	secureURI    = regexp.MustCompile(`(?i)sips:|;transport=tls`)
)

// Tag is that of a From or To value.
func Tag(address string) string {
	if match := tagParameter.FindStringSubmatch(address); match != nil {
		return match[1]
	}
	return ""
}

// AddressOf is the numeric host and the port of a SIP URI.
func AddressOf(uri string) netip.AddrPort {
	match := uriHostPort.FindStringSubmatch(uri)
	switch {
	case match == nil:
		return netip.AddrPort{}
	case secureURI.MatchString(uri):
		return parseHostPort(match[1], "5061")
	}
	return parseHostPort(match[1], "5060")
}

func parseHostPort(text, defaultPort string) netip.AddrPort {
	address, err := netip.ParseAddrPort(text)
	if err != nil {
		address, _ = netip.ParseAddrPort(text + ":" + defaultPort)
	}
	return address
}

func joinHostPort(host, port string) netip.AddrPort {
	address, _ := netip.ParseAddr(strings.Trim(host, "[]"))
	number, _ := strconv.ParseUint(port, 10, 16)
	return netip.AddrPortFrom(address, uint16(number))
}

// Updated is the dialog as a channel's variables now have it.
func (d Dialog) Updated(outbound bool, get Variables) Dialog {
	from, to := get("sip_full_from"), get("sip_full_to")
	d.Outbound = outbound
	d.CallID = cmp.Or(get("sip_call_id"), d.CallID)
	d.Source = AddressOf(get("sofia_profile_url"))
	if from == "" {
		return d
	}

	d.Peer = joinHostPort(get("sip_network_ip"), get("sip_network_port"))
	d.Routes = get("sip_invite_route_uri")
	d.Target = "sip:" + get("sip_contact_uri")
	if parameters := get("sip_contact_params"); parameters != "" {
		d.Target += ";" + parameters
	}

	if d.Via == "" {
		d.Via = get("sip_full_via")
		d.RequestURI = "sip:" + get("sip_req_uri")
		d.Transport = strings.ToLower(get("sip_via_protocol"))
	}
	if match := topVia.FindStringSubmatch(d.Via); match != nil && (outbound || d.Transport == "") {
		d.Transport = strings.ToLower(match[1])
	}
	if sequence, _ := strconv.ParseUint(get("sip_cseq"), 10, 32); d.CSeq == 0 {
		d.CSeq = uint32(sequence)
	}

	local, remote := to, from
	if d.SentLastRequest(get) {
		local, remote = from, to
	}
	d.Local, d.Remote = preferTagged(local, d.Local), preferTagged(remote, d.Remote)
	return d
}

func preferTagged(address, earlier string) string {
	if Tag(address) == "" && Tag(earlier) != "" {
		return earlier
	}
	return address
}

// SentLastRequest reports whether sip_full_from is FreeSWITCH's own address. FreeSWITCH copies From and To from
// the last INVITE transaction in either direction, and sets dlg_req_swap_direction without ever clearing it.
func (d Dialog) SentLastRequest(get Variables) bool {
	from, to := Tag(get("sip_full_from")), Tag(get("sip_full_to"))
	local := cmp.Or(Tag(d.Local), Tag(get("sip_handle_full_from"))) // the second is left by a recovery
	remote := Tag(d.Remote)

	switch {
	case from != "" && (from == local || from == remote):
		return from == local
	case to != "" && (to == local || to == remote):
		return to == remote
	case get("dlg_req_swap_direction") != "true":
		return d.Outbound
	}

	// The top Via of that transaction names its sender.
	match := topVia.FindStringSubmatch(get("sip_full_via"))
	if match == nil {
		return !d.Outbound
	}
	sender := parseHostPort(match[2], "5060")
	ownHost := sender.Addr() == d.Source.Addr() || sender.Addr().String() == get("sip_local_network_addr")
	return ownHost && sender != d.Peer
}
