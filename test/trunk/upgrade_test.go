package trunk

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
)

func TestCallsOfTheLastReleaseGoOnAfterAnUpgrade(t *testing.T) {
	released := rig.Released(t)
	for _, transport := range []string{"udp", "tcp", "tls"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			port := rig.FreePort(t)
			s := newSite(t, link{transport: transport, algorithm: "MD5"}, port, "max_calls = 4\n")
			rig.Must(t, s.Stop())

			installed := filepath.Join(t.TempDir(), "pbxmate")
			rig.Must(t, os.Symlink(released, installed))
			s.Daemon = rig.StartBuild(t, installed, strings.Replace(s.tables, `secret = "shared"`, "", 1))
			s.WaitFor(t, "msg=registered")

			pbx := phone.New(t, phone.Options{Host: pbxHost, Port: port, Server: s.edge, User: "201", Mute: true})
			var calls [][2]*phone.Session
			for _, ends := range [][2]*phone.Phone{{pbx, s.outside}, {pbx, s.outside}, {s.outside, pbx}, {s.outside, pbx}} {
				caller, callee := ends[0].Dial(t, fmt.Sprint("1555010", len(calls))), ends[1].Incoming(t)
				callee.Answer(t)
				caller.WaitAnswered(t)
				caller.Hold(t)
				calls = append(calls, [2]*phone.Session{caller, callee})
			}

			rig.Must(t, s.Stop())
			rig.Must(t, os.Remove(installed))
			rig.Must(t, os.Symlink(rig.Binary(t), installed))
			s.Restart(t)
			s.waitRegistered(t)
			s.waitCalls(t, len(calls))

			for i, call := range calls {
				call[0].Resume(t)
				call[1].Hold(t)
				call[i%2].Hangup(t)
				call[1-i%2].WaitEnded(t)
			}
			s.waitCalls(t, 0)
		})
	}
}
