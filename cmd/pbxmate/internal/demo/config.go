package demo

import (
	"fmt"
	"net"
	"os"

	"pbxmate/agent"
)

const username = "acct"

var loopback = net.IPv4(127, 0, 0, 1)

const configTemplate = `state_dir = "state"

[api]
listen = "127.0.0.1:%d"

[log]
level = "warn"

[edge]
listen = ["udp:127.0.0.1:%d"]

[[pbx]]
address = "sip:127.0.0.1:5080"

[[trunk]]
name = "practice"
domain = "carrier.example"
gateways = ["sip:%s"]
username = %q
password = %q
from_user = "acct"
register = true

[[route]]
prefix = ""
trunks = ["practice"]
`

// writeConfig gives the daemon two ports that the kernel has just found free.
func writeConfig(path string, gateway *net.UDPAddr, password string) (*agent.Config, error) {
	apiSocket, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: loopback})
	if err != nil {
		return nil, err
	}
	defer apiSocket.Close()

	edgeSocket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: loopback})
	if err != nil {
		return nil, err
	}
	defer edgeSocket.Close()

	apiPort := apiSocket.Addr().(*net.TCPAddr).Port
	edgePort := edgeSocket.LocalAddr().(*net.UDPAddr).Port
	text := fmt.Sprintf(configTemplate, apiPort, edgePort, gateway, username, password)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		return nil, err
	}
	return agent.LoadConfig(path)
}
