// Package register benchmarks 10,000 trunks of one uacreg table registering, through pbxmate and through Kamailio's uac.
package register

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/mariadb"
	"pbxmate/test/rig/registrar"
	"pbxmate/test/rig/sipsocket"
	"pbxmate/test/rig/usage"
)

const (
	trunks = 10_000
	length = 70 * time.Second // of each run, which so includes two of pbxmate's polls
)

func startCarrier(b *testing.B) (*registrar.Registrar, netip.AddrPort) {
	carrier, socket := new(registrar.Registrar), sipsocket.Listen(b, "127.0.0.3")
	socket.Serve(func(m *sip.Message, from netip.AddrPort) {
		if m.Method == sip.REGISTER {
			socket.Send(from, carrier.Answer(m, from.String()))
		}
	})
	return carrier, socket.Addr
}

func kamailio(b *testing.B, url, address string) *rig.Process {
	return rig.StartKamailio(b, "kamailio.cfg", "-m", "1024", "-x", "fm", "-X", "fm",
		"-l", "udp:"+address, "-A", fmt.Sprintf("DB_URL=%q", url), "-A", fmt.Sprintf("CONTACT=%q", address))
}

func pbxmate(b *testing.B, url, address string) *rig.Process {
	return rig.StartDaemon(b, fmt.Sprintf("[edge]\nlisten = ['udp:%s']\n[database]\nurl = %q\ntrunks = 'uacreg'\n", address, url)).Process
}

// BenchmarkRegister times from the program's start until the carrier has accepted every trunk, and samples memory throughout.
func BenchmarkRegister(b *testing.B) {
	rig.Binary(b)
	db := mariadb.Start(b, mariadb.Options{})
	db.Exec(b, rig.KamailioSchema(b, "mysql"))
	var kamailioPeak float64
	for _, run := range []struct {
		name  string
		start func(b *testing.B, url, address string) *rig.Process
	}{{"kamailio", kamailio}, {"pbxmate", pbxmate}} {
		b.Run(run.name, func(b *testing.B) {
			carrier, address := startCarrier(b)
			db.Exec(b, fmt.Sprintf(`DELETE FROM uacreg;
				INSERT INTO uacreg (l_uuid, l_username, l_domain, r_username, r_domain, auth_username, auth_password, auth_proxy, expires)
				SELECT CONCAT('trunk', seq), seq, 'pbx.test', CONCAT('1555', seq), 'carrier.test', CONCAT('u', seq), CONCAT('pw-u', seq), 'sip:%s', 3600
				FROM seq_1_to_%d`, address, trunks))
			began := time.Now()
			process := run.start(b, db.URL(), fmt.Sprint("127.0.0.1:", rig.FreePort(b)))
			var took time.Duration
			var last usage.Usage
			var peak float64
			for ; time.Since(began) < length; time.Sleep(250 * time.Millisecond) {
				last = usage.Of(process.Pid())
				peak = max(peak, last.MiB())
				if took == 0 && carrier.Records() == trunks {
					took = time.Since(began)
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(carrier.Records()), "registered")
			b.ReportMetric(took.Seconds(), "s-until-all")
			b.ReportMetric(last.CPU.Seconds(), "s-CPU")
			b.ReportMetric(peak, "peak-MiB")
			b.ReportMetric(last.MiB(), "final-MiB")
			if run.name == "kamailio" {
				kamailioPeak = peak
			} else if kamailioPeak > 0 {
				b.ReportMetric(peak/kamailioPeak, "memory/kamailio")
			}
		})
	}
}
