package routing

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"pbxmate/sipedge"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk/register"
	"pbxmate/test/rig"
)

// kamailio is a real registrar, with a caller behind it.
type kamailio struct {
	*rig.Process
	addr   netip.AddrPort
	caller *peer
}

func startKamailio(t *testing.T, port, minExpires, maxExpires int) *kamailio {
	k := &kamailio{addr: netip.MustParseAddrPort(fmt.Sprint(carrierHost, ":", port)), caller: newPeer(t, otherHost, silent)}
	k.Process = rig.StartKamailio(t, "testdata/registrar.cfg",
		"-l", "udp:"+k.addr.String(), "-l", "tcp:"+k.addr.String(),
		"-A", fmt.Sprint("MIN_EXPIRES=", minExpires), "-A", fmt.Sprint("MAX_EXPIRES=", maxExpires))
	rig.Eventually(t, "Kamailio answers", func() bool {
		self := sip.Address{URI: sip.URI{Scheme: "sip", Host: carrierHost}}
		options := sip.NewRequest(sip.OPTIONS, self.URI, self, self)
		options.Push(sip.Via, k.caller.via())
		k.caller.send(k.addr, options)
		return k.Exited() || len(k.caller.find(func(m *sip.Message) bool { return m.Status == sip.StatusOK })) > 0
	})
	if k.Exited() {
		t.Fatal("Kamailio did not start")
	}
	return k
}

func (k *kamailio) expectCall(t *testing.T, want int) {
	t.Helper()
	expect(t, "a call to the registered contact", k.caller.call(k.addr, "15550100").Status, want)
}

func (k *kamailio) awaitLogged(t *testing.T, text string, times int) {
	t.Helper()
	rig.Eventually(t, fmt.Sprintf("Kamailio logs %q %d times", text, times), func() bool { return strings.Count(k.Output(), text) >= times })
}

func account(gateway, more string) string {
	return fmt.Sprintf("[[trunk]]\nname = 'a'\ndomain = 'carrier.test'\ngateways = ['sip:%s']\nusername = 'acct'\nregister = true\n%s\n", gateway, more)
}

func TestRegistrationLifeCycle(t *testing.T) {
	k := startKamailio(t, rig.FreePort(t), 900, 3600)
	s := newSite(t, "%s", account(k.addr.String(), "password = 'wrong'"))
	failed := s.until("it fails", func(a sipedge.TrunkStatus) bool { return a.Registration.State == register.Failed })
	expect(t, "the reason", failed.Registration.Reason, fmt.Sprintf("udp:%s answered 401 Unauthorized: the credentials were rejected", k.addr))

	s.Reload(t, s.head+account(k.addr.String(), "password = 'pw'"))
	first := s.until("it is registered", registered).Registration
	expect(t, "the expiry after 423", first.Granted, 900)
	k.expectCall(t, 200)
	expect(t, "the dialled number", s.pbx.await(sip.INVITE, 1).URI, fmt.Sprint("sip:15550100@", s.pbx.Addr))

	s.Reload(t, s.head+account(k.addr.String(), "password = 'pw'\nmax_calls = 9"))
	expect(t, "CSeq after a reload", s.until("it is registered", registered).Registration.CSeq, first.CSeq)

	rig.Must(t, s.Stop())
	s.Restart(t)
	expect(t, "Call-ID after a restart", s.until("it is registered", registered).Registration.CallID, first.CallID)
	k.awaitLogged(t, "result=2 expires=900 call-id="+first.CallID, 1) // updated, so its CSeq was accepted
	expect(t, "removals", strings.Count(k.Output(), "expires=0"), 0)

	s.Reload(t, s.head)
	k.awaitLogged(t, "result=3 expires=0", 1)
	k.expectCall(t, 404)
}

func TestAShortGrantIsRefreshedAndNotAskedFor(t *testing.T) {
	k := startKamailio(t, rig.FreePort(t), 1, 2)
	s := newSite(t, "%s", account(k.addr.String(), "password = 'pw'"))
	status := s.until("it is registered", registered).Registration
	expect(t, "granted", status.Granted, 2)
	k.awaitLogged(t, "expires=600 call-id="+status.CallID, 3)
}

func TestALostConnectionRegistersAgain(t *testing.T) {
	port := rig.FreePort(t)
	k := startKamailio(t, port, 1, 3600)
	s := newSite(t, "%s", account(k.addr.String()+";transport=tcp", "password = 'pw'\nkeepalive = '200ms'\nregister_retry = '1s'"))
	s.until("it is registered", registered)
	k.expectCall(t, 200)
	rig.Must(t, k.Stop())
	k = startKamailio(t, port, 1, 3600)
	k.awaitLogged(t, "result=1", 1)
	k.expectCall(t, 200)
}

// startNAT relays UDP between one client and the server, which sees another address. It returns both of its own.
func startNAT(t *testing.T, server netip.AddrPort) (inside, outside string, pinged *atomic.Bool) {
	in, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP("127.0.0.5"), Port: int(server.Port())}) // as in its Via
	rig.Must(t, err)
	out, err := net.DialUDP("udp", &net.UDPAddr{IP: net.ParseIP("127.0.0.6")}, net.UDPAddrFromAddrPort(server))
	rig.Must(t, err)
	var relays sync.WaitGroup
	var back sync.Once
	pinged = new(atomic.Bool)
	relays.Go(func() {
		for buffer := make([]byte, 65535); ; {
			size, client, err := in.ReadFrom(buffer)
			if err != nil {
				return
			}
			back.Do(func() {
				relays.Go(func() {
					reply := make([]byte, 65535)
					for size, err := out.Read(reply); err == nil; size, err = out.Read(reply) {
						_, _ = in.WriteTo(reply[:size], client)
					}
				})
			})
			if strings.TrimSpace(string(buffer[:size])) == "" {
				pinged.Store(true)
			}
			_, _ = out.Write(buffer[:size])
		}
	})
	t.Cleanup(func() {
		_, _ = in.Close(), out.Close()
		relays.Wait()
	})
	return in.LocalAddr().String(), out.LocalAddr().String(), pinged
}

func TestBehindNAT(t *testing.T) {
	k := startKamailio(t, rig.FreePort(t), 1, 3600)
	inside, outside, pinged := startNAT(t, k.addr)
	s := newSite(t, "%s", account(inside, "password = 'pw'\nkeepalive = '200ms'"))
	expect(t, "the contact", s.until("it is registered", registered).Registration.Contact, "sip:acct@"+outside)
	k.expectCall(t, 200)
	rig.Eventually(t, "a keepalive passes", pinged.Load)
}
