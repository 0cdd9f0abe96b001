package call

import (
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
)

// prober is a caller with a finer clock than SIPp's.
type prober struct {
	conn *net.UDPConn
}

func dial(address string) (prober, error) {
	conn, err := net.DialUDP("udp4", &net.UDPAddr{IP: net.ParseIP(pbxHost)}, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(address)))
	return prober{conn}, err
}

func (p prober) request(method string) *sip.Message {
	user := sip.Address{URI: sip.URI{Scheme: "sip", User: "15550100", Host: "pbx.test"}}
	m := sip.NewRequest(method, user.URI, user, user)
	m.Set(sip.Contact, "<sip:"+p.conn.LocalAddr().String()+">")
	return m
}

func (p prober) send(m *sip.Message) {
	m.Set(sip.Via, "SIP/2.0/UDP "+p.conn.LocalAddr().String()+";rport;branch=z9hG4bK"+sip.NewID())
	_, _ = p.conn.Write(m.AppendTo(nil)) // await finds out
}

// await returns the response to m with this status, or nil.
func (p prober) await(m *sip.Message, status int) *sip.Message {
	_ = p.conn.SetReadDeadline(time.Now().Add(time.Second))
	for buffer := make([]byte, 4096); ; {
		size, err := p.conn.Read(buffer)
		if err != nil {
			return nil
		}
		if got, err := sip.Parse(string(buffer[:size])); err == nil && got.Status == status && got.Get(sip.CallID) == m.Get(sip.CallID) {
			return got
		}
	}
}

func answersOptions() bool {
	p, err := dial(edgeAddress)
	if err != nil {
		return false
	}
	defer p.conn.Close()
	options := p.request(sip.OPTIONS)
	p.send(options)
	return p.await(options, 200) != nil
}

// timesToRinging is sorted. Straight to the carrier, the prober takes the challenge round itself.
func timesToRinging(b *testing.B, address string) (times []time.Duration) {
	p, err := dial(address)
	rig.Must(b, err)
	defer p.conn.Close()
	for range 500 {
		invite, began := p.request(sip.INVITE), time.Now()
		if p.send(invite); address != edgeAddress && p.await(invite, 407) != nil {
			invite.SetCSeq(2, sip.INVITE)
			invite.Add("Proxy-Authorization", `Digest response="0"`)
			p.send(invite)
		}
		ringing := p.await(invite, 180)
		times = append(times, time.Since(began))
		if ringing == nil || p.await(invite, 200) == nil {
			b.Fatal("a call was lost")
		}
		number, _ := invite.CSeq()
		invite.Method = sip.ACK
		invite.SetCSeq(number, sip.ACK)
		invite.Set(sip.To, ringing.Get(sip.To))
		invite.URI = ringing.Address(sip.Contact).URI.String()
		for _, route := range ringing.Values("Record-Route") {
			if route != "" {
				invite.Push(sip.Route, route)
			}
		}
		p.send(invite)
	}
	slices.Sort(times)
	return times
}

// BenchmarkSetUpDelay is the time from INVITE to 180, less the same without any edge.
func BenchmarkSetUpDelay(b *testing.B) {
	forBoth(b, func(b *testing.B, start edge) {
		startCarrier(b)
		start(b)
		direct, through := timesToRinging(b, carrierHost+":5060"), timesToRinging(b, edgeAddress)
		added := func(percent int) float64 {
			at := len(direct) * percent / 100
			return float64((through[at] - direct[at]).Microseconds())
		}
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(added(50), "µs-added-p50")
		b.ReportMetric(added(99), "µs-added-p99")
	})
}
