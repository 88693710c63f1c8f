//go:build unix

package resp

import (
	"net"
	"syscall"
)

// immediateWriter returns a function that writes as much as the socket takes
// without waiting, or nil. It reports no error: the write that waits will meet it.
func immediateWriter(socket net.Conn) func([]byte) int {
	tcp, ok := socket.(*net.TCPConn)
	if !ok {
		return nil
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return nil
	}
	var pending []byte
	var written int
	write := func(fd uintptr) bool {
		written, _ = syscall.Write(int(fd), pending)
		return true
	}
	return func(p []byte) int {
		pending, written = p, 0
		_ = raw.Write(write)
		pending = nil
		return max(written, 0)
	}
}
