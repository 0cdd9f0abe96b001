package forward

import (
	"cmp"
	"encoding/binary"
	"errors"
	"time"

	"github.com/google/nftables"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

const (
	commitTimeout = 5 * time.Second
	// replyBuffer has room for an acknowledgement of each message of a transaction.
	replyBuffer = 4 << 20
	// tableOwner is NFT_TABLE_F_OWNER: the table goes with its socket, and `nft flush ruleset` spares it.
	tableOwner = 2
)

// kernel is one netlink socket, and the transaction that is being put together on it.
type kernel struct {
	*nftables.Conn
	socket  *netlink.Conn
	problem error // the first in putting the transaction together
}

func dialKernel() (*kernel, error) {
	k := new(kernel)
	conn, err := nftables.New(nftables.AsLasting(), nftables.WithSockOptions(func(socket *netlink.Conn) error {
		k.socket = socket
		_ = socket.SetReadBuffer(replyBuffer) // the default does for all but the largest
		return nil
	}))
	if err != nil {
		return nil, err
	}

	k.Conn = conn
	return k, nil
}

func (k *kernel) note(err error) { k.problem = cmp.Or(k.problem, err) }

func (k *kernel) commit() error {
	k.note(k.socket.SetDeadline(time.Now().Add(commitTimeout)))
	if k.problem != nil {
		return k.problem
	}
	return k.Flush()
}

// createTable replaces any table of that name. Before Linux 5.12 it cannot be owned, and only the gate bounds its life.
func (k *kernel) createTable(table *nftables.Table) error {
	err := k.changeTable(unix.NFT_MSG_DELTABLE, table, 0)
	if err != nil && !errors.Is(err, unix.ENOENT) {
		return err
	}

	err = k.changeTable(unix.NFT_MSG_NEWTABLE, table, tableOwner)
	if errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EOPNOTSUPP) {
		return k.changeTable(unix.NFT_MSG_NEWTABLE, table, 0)
	}
	return err
}

// changeTable is a transaction of its own, since the library sends no flags of a table.
func (k *kernel) changeTable(operation netlink.HeaderType, table *nftables.Table, flags uint32) error {
	attributes := netlink.NewAttributeEncoder()
	attributes.ByteOrder = binary.BigEndian
	attributes.String(unix.NFTA_TABLE_NAME, table.Name)
	attributes.Uint32(unix.NFTA_TABLE_FLAGS, flags)
	body, err := attributes.Encode()
	if err != nil {
		return err
	}

	if err := k.socket.SetDeadline(time.Now().Add(commitTimeout)); err != nil {
		return err
	}
	subsystem := []byte{unix.AF_UNSPEC, unix.NFNETLINK_V0, 0, unix.NFNL_SUBSYS_NFTABLES}
	_, err = k.socket.SendMessages([]netlink.Message{
		{Header: netlink.Header{Type: unix.NFNL_MSG_BATCH_BEGIN, Flags: netlink.Request}, Data: subsystem},
		{
			Header: netlink.Header{Type: unix.NFNL_SUBSYS_NFTABLES<<8 | operation, Flags: netlink.Request | netlink.Acknowledge},
			Data:   append([]byte{byte(table.Family), unix.NFNETLINK_V0, 0, 0}, body...),
		},
		{Header: netlink.Header{Type: unix.NFNL_MSG_BATCH_END, Flags: netlink.Request}, Data: subsystem},
	})
	if err != nil {
		return err
	}

	_, err = k.socket.Receive()
	return err
}
