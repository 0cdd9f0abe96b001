package fusionpbx

import (
	"fmt"
	"testing"

	"pbxmate/test/rig"
	"pbxmate/test/rig/relay"
)

// Replayed runs cases that CI replays, one by one and each with a daemon of its own. They may only use the phones.
// With the flag -record, each one's conversation is written to testdata.
func Replayed(t *testing.T, tables string, cases Cases) {
	t.Helper()
	pbx := Start(t, tables)
	pbx.Daemon.Kill()

	for name, scenario := range cases {
		pbx.Run(t, name, func(c *Case) {
			between := relay.New(c.T, socketAddress, tables)
			own := *pbx
			own.Daemon = rig.StartDaemon(c, fmt.Sprintf("%saddress = %q\n%s", pbx.Table(), between.Addr(), tables))
			c.PBX = &own
			c.WaitConnected(c)

			scenario(c)
			between.Save()
		})
	}
}
