package failover

import (
	"testing"

	"pbxmate/ha/election"
	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
)

func TestKamailioIsCheckedWithOPTIONS(t *testing.T) {
	t.Parallel()
	p := pair.New(t)
	servers := map[*pair.Node]*rig.Process{}
	for _, node := range []*pair.Node{p.A, p.B} {
		dir := t.TempDir()
		config := "children=1\ndisable_tcp=yes\nauto_aliases=no\nlisten=udp:127.0.0.1:5060\nloadmodule \"sl.so\"\nrequest_route { sl_send_reply(\"200\", \"OK\"); }\n"
		servers[node] = rig.Start(t, node.Command(rig.Kamailio(t, rig.WriteFile(t, dir, "kamailio.cfg", config))...))
	}
	p.Start(t, pair.Table+"[[ha.check]]\nsip = \"sip:127.0.0.1\"\n")
	servers[p.A].Kill()
	p.B.Await(t, election.Master)
	p.A.Await(t, election.Fault)
}
