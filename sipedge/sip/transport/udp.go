package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"pbxmate/sipedge/sip"
)

const (
	socketBuffer = 4 << 20
	batchSize    = 16
	// backlogBatches is how many full batches in a row show that one core is not keeping up.
	// A mere burst is cheaper to finish on this core than to share.
	backlogBatches = 4
	// sendTries allows for the kernel's way of reporting an ICMP error: it fails the next call, to whatever address.
	sendTries = 8
)

// udpSocket makes its system calls raw. They cannot block, and announcing each
// one to Go's scheduler would wake its monitor thread for every message.
type udpSocket struct {
	local netip.AddrPort
	conn  *net.UDPConn
	raw   syscall.RawConn

	hasErrors atomic.Bool // a sender saw that the error queue is not empty

	mu      sync.Mutex // guards the arguments of sendto, kept here so that sending allocates nothing
	data    []byte
	to      socketAddress
	errno   syscall.Errno
	control func(fd uintptr)
}

func (n *Network) openUDP(config net.ListenConfig, network string, local netip.AddrPort) error {
	conn, err := config.ListenPacket(context.Background(), network, local.String())
	if err != nil {
		return err
	}

	s := &udpSocket{local: local, conn: conn.(*net.UDPConn)}
	s.control = s.sendto
	n.udp[local] = s
	s.raw, err = s.conn.SyscallConn()
	if err != nil {
		return err
	}

	if err := setOption(s.raw, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer); err != nil {
		_ = s.conn.SetReadBuffer(socketBuffer) // as far as net.core.rmem_max allows
	}
	_ = s.conn.SetWriteBuffer(socketBuffer)
	return s.askForErrors()
}

func (n *Network) sendUDP(flow Flow, data []byte) error {
	socket := n.udp[flow.Local]
	if socket == nil {
		return fmt.Errorf("no UDP socket on %s", flow.Local)
	}

	if flow.Packets(len(data)) > 1 {
		n.Oversize.Add(1)
	}

	err := socket.send(flow.Remote.Addr, data)
	if isLoss(err) {
		n.Dropped.Add("not_sent") // like any loss on the way, mended by retransmission
		return nil
	}
	return err
}

// isLoss tells a datagram that was dropped from one that can never be sent. A refusal is always of an earlier one.
func isLoss(err error) bool {
	return errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.ENOBUFS) || errors.Is(err, unix.EPERM) ||
		errors.Is(err, unix.ECONNREFUSED)
}

func (s *udpSocket) send(to netip.AddrPort, data []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()

	s.data = data
	s.to.set(to)
	if err := s.raw.Control(s.control); err != nil {
		return err
	}
	if s.errno != 0 {
		return s.errno
	}
	return nil
}

func (s *udpSocket) sendto(fd uintptr) {
	for range sendTries {
		_, _, s.errno = unix.RawSyscall6(unix.SYS_SENDTO, fd,
			uintptr(unsafe.Pointer(unsafe.SliceData(s.data))), uintptr(len(s.data)), 0,
			uintptr(unsafe.Pointer(&s.to)), uintptr(len(s.to)))
		if s.errno == 0 || s.errno == unix.EAGAIN {
			return
		}
		s.hasErrors.Store(true)
	}
}

// batch is the arguments of recvmmsg.
type batch struct {
	headers [batchSize]struct {
		unix.Msghdr
		length uint32
	}
	vectors [batchSize]unix.Iovec
	sources [batchSize]socketAddress
	buffers [batchSize][largestDatagram]byte
}

func newBatch() *batch {
	b := new(batch)
	for i := range batchSize {
		b.vectors[i].Base = &b.buffers[i][0]
		b.vectors[i].SetLen(largestDatagram)
		b.headers[i].Iov, b.headers[i].Iovlen = &b.vectors[i], 1
		b.headers[i].Name, b.headers[i].Namelen = &b.sources[i][0], uint32(len(b.sources[i]))
	}
	return b
}

func (n *Network) readUDP(ctx context.Context, s *udpSocket) {
	b := newBatch()
	drain := func(fd uintptr) (stop bool) {
		for batches := 0; ctx.Err() == nil; batches++ {
			count, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd,
				uintptr(unsafe.Pointer(&b.headers)), batchSize, 0, 0, 0)
			if errno != 0 || s.hasErrors.Load() {
				s.hasErrors.Store(false)
				n.readErrors(ctx, s, fd)
			}
			if isICMPError(errno) {
				continue
			}
			if errno != 0 {
				return errno != unix.EAGAIN
			}

			for i := range int(count) {
				text := string(b.buffers[i][:b.headers[i].length])
				n.deliver(Packet{
					Text:     text,
					Flow:     Flow{Local: s.local, Remote: sip.Endpoint{Transport: sip.UDP, Addr: b.sources[i].get()}},
					TooLarge: len(text) > n.settings.Load().MaxMessageSize,
					Backlog:  batches >= backlogBatches,
				})
			}
			if count < batchSize {
				return false
			}
		}
		return true
	}

	for {
		err := s.raw.Read(drain)
		if ctx.Err() != nil {
			return
		}
		n.log.Warn("reading from a UDP socket failed, trying again", "socket", s.local, "error", err)
		time.Sleep(10 * time.Millisecond)
	}
}
