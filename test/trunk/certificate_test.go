package trunk

import (
	"crypto/tls"
	"fmt"
	"net"
	"os"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
)

func TestWhatAGatewayGivenByAddressMayShow(t *testing.T) {
	for _, test := range []struct {
		shows, keys string
		passes      bool
	}{
		{"carrier.test", "", true},
		{"sip:carrier.test", "", true},
		{"sbc.other.test", "", false},
		{"sbc.other.test", `tls_name = "sbc.other.test"`, true},
		{"carrier.test", `tls_name = "sbc.other.test"`, false},
		{carrierHost, `tls_name = "sbc.other.test"`, false},
	} {
		t.Run(fmt.Sprint(test), func(t *testing.T) {
			s := newBareSite(t)
			cert, key := rig.Certificate(t, t.TempDir(), test.shows)
			listener := listenTLS(t, cert, key)
			s.start(nil, fmt.Sprintf("tls_ca = %q", cert), trunkTable("acme", test.keys, listener.Addr().String()+";transport=tls"))

			s.call("acme", "")
			carrier := accept(t, listener)
			invite, err := carrier.read()
			if (err == nil) != test.passes {
				t.Fatalf("got %v", err)
			}
			if !test.passes {
				s.WaitFor(t, "the certificate is for")
				return
			}

			// A later request opens the connection again under the same terms.
			carrier.send(answer(invite))
			answered := s.pbx.await("200")
			rig.Must(t, carrier.Close())
			s.pbx.send(s.edge, inDialog(answered, 2, sip.BYE, s.pbx.addr()))
			accept(t, listener).await(sip.BYE)
		})
	}
}

// dialTLS shows a certificate, unless its files are "".
func dialTLS(t *testing.T, from, to string, files [2]string) (streamPeer, error) {
	config := &tls.Config{InsecureSkipVerify: true}
	if files[0] != "" {
		pair, err := tls.LoadX509KeyPair(files[0], files[1])
		rig.Must(t, err)
		config.Certificates = []tls.Certificate{pair}
	}

	conn, err := tls.DialWithDialer(&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}, "tcp", to, config)
	if err != nil {
		return streamPeer{}, err
	}
	return newStreamPeer(t, conn, nil), nil
}

func newCertificate(t *testing.T, name string) [2]string {
	cert, key := rig.Certificate(t, t.TempDir(), name)
	return [2]string{cert, key}
}

func TestClientCertificateIsRequiredPerPeer(t *testing.T) {
	s, secure := newBareSite(t), fmt.Sprint("127.0.0.1:", rig.FreePort(t))
	carriers, pbxs, untrusted := newCertificate(t, "sip:carrier.test"), newCertificate(t, "pbx.test"), newCertificate(t, "carrier.test")
	var trusted []byte
	for _, files := range [][2]string{carriers, pbxs} {
		pem, err := os.ReadFile(files[0])
		rig.Must(t, err)
		trusted = append(trusted, pem...)
	}
	keys := fmt.Sprintf("tls_certificate = %q\ntls_key = %q\ntls_ca = %q", pbxs[0], pbxs[1], rig.WriteFile(t, t.TempDir(), "ca.pem", string(trusted)))
	s.start([]string{"tls:" + secure}, keys, "tls_client_name = \"pbx.test\"\n"+
		trunkTable("strict", `tls_client_name = "carrier.test"`, carrierHost)+trunkTable("lax", "", outsideHost))

	for _, test := range []struct {
		from  string
		shows [2]string
		want  string
	}{
		{carrierHost, carriers, "200"},
		{carrierHost, pbxs, "403"},
		{carrierHost, untrusted, "403"},
		{carrierHost, [2]string{}, "403"},
		{outsideHost, [2]string{}, "200"},
		{pbxHost, pbxs, "200"},
		{pbxHost, carriers, "403"},
	} {
		peer, err := dialTLS(t, test.from, secure, test.shows)
		rig.Must(t, err)
		peer.send(newRequest(sip.OPTIONS, "TLS", test.from))
		rig.WantText(t, peer.await("").Summary(), test.want)
	}

	s.call("lax", "")
	s.pbx.await("403") // UDP is no way around it
}
