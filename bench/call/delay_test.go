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
	remote := net.UDPAddrFromAddrPort(netip.MustParseAddrPort(address))
	conn, err := net.DialUDP("udp4", &net.UDPAddr{IP: net.ParseIP(pbxHost)}, remote)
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
	buffer := make([]byte, 4096)
	for {
		size, err := p.conn.Read(buffer)
		if err != nil {
			return nil
		}

		got, err := sip.Parse(string(buffer[:size]))
		if err == nil && got.Status == status && got.Get(sip.CallID) == m.Get(sip.CallID) {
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
	return p.await(options, sip.StatusOK) != nil
}

// acknowledge turns the INVITE into its ACK, along the route of the response.
func (p prober) acknowledge(invite, response *sip.Message) {
	number, _ := invite.CSeq()
	invite.Method = sip.ACK
	invite.SetCSeq(number, sip.ACK)
	invite.Set(sip.To, response.Get(sip.To))
	invite.URI = response.Address(sip.Contact).URI.String()
	for _, route := range response.Values("Record-Route") {
		if route != "" {
			invite.Push(sip.Route, route)
		}
	}
	p.send(invite)
}

// answerChallenge does what an edge would, for a call that goes straight to the carrier.
func (p prober) answerChallenge(invite *sip.Message) {
	challenge := p.await(invite, sip.StatusProxyAuthenticationRequired)
	if challenge == nil {
		return
	}

	invite.SetCSeq(2, sip.INVITE)
	invite.Add("Proxy-Authorization", `Digest response="0"`)
	p.send(invite)
}

// timesToRinging places calls one at a time, and returns their times from INVITE to 180, sorted.
func timesToRinging(b *testing.B, address string) (times []time.Duration) {
	p, err := dial(address)
	rig.Must(b, err)
	defer p.conn.Close()

	for range 500 {
		invite := p.request(sip.INVITE)
		began := time.Now()
		p.send(invite)
		if address != edgeAddress {
			p.answerChallenge(invite)
		}
		ringing := p.await(invite, sip.StatusRinging)
		times = append(times, time.Since(began))

		answer := p.await(invite, sip.StatusOK)
		if ringing == nil || answer == nil {
			b.Fatal("a call was lost")
		}
		p.acknowledge(invite, ringing)
	}

	slices.Sort(times)
	return times
}

// BenchmarkSetUpDelay is the time from INVITE to 180, less the same without any edge.
func BenchmarkSetUpDelay(b *testing.B) {
	forEachContender(b, func(b *testing.B, start edge) {
		startCarrier(b)
		start(b)
		direct := timesToRinging(b, carrierHost+":5060")
		through := timesToRinging(b, edgeAddress)

		added := func(percent int) float64 {
			at := len(direct) * percent / 100
			return float64((through[at] - direct[at]).Microseconds())
		}
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(added(50), "µs-added-p50")
		b.ReportMetric(added(99), "µs-added-p99")
	})
}
