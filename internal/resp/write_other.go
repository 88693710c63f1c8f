//go:build !unix

package resp

import "net"

func immediateWriter(net.Conn) func([]byte) int { return nil }
