package peer

import (
	"context"
	"net"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/connectivity"
	"google.golang.org/protobuf/types/known/emptypb"
)

// A partition swallows bytes without an error. TCP then backs off for minutes,
// and gRPC's keepalive cannot be set below ten seconds. So the pool pings a
// connection that has been written to and has said nothing since, and cuts it
// if that goes on. A connection with traffic both ways costs nothing.
const (
	silentSweeps     = 3
	silentSweepsBulk = 15 // the ping may queue behind megabytes on a slow link
)

type watchedConn struct {
	net.Conn
	heard      atomic.Bool // since the last sweep
	unanswered atomic.Bool // written to since the last read
	silent     int         // sweeps in a row; guarded by Pool.mu
}

func (c *watchedConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	if n > 0 {
		c.heard.Store(true)
		c.unanswered.Store(false)
	}
	return n, err
}

func (c *watchedConn) Write(b []byte) (int, error) {
	c.unanswered.Store(true)
	return c.Conn.Write(b)
}

func (p *Pool) watch(e *entry, lane Lane) {
	socket := e.socket.Load()
	if socket == nil || e.conn.GetState() != connectivity.Ready {
		return
	}
	if socket.heard.Swap(false) || !socket.unanswered.Load() {
		socket.silent = 0
		return
	}
	patience := silentSweeps
	if lane == Bulk {
		patience = silentSweepsBulk
	}
	switch socket.silent++; socket.silent {
	case 1:
		p.tasks.Go(func() {
			ctx, cancel := context.WithTimeout(p.ctx, time.Duration(patience)*sweepEvery)
			defer cancel()
			// Any byte read is an answer, so the result does not matter.
			_ = e.conn.Invoke(ctx, "/"+pingService+"/"+pingMethod, new(emptypb.Empty), new(emptypb.Empty))
		})
	case 1 + patience:
		_ = socket.Close()
	}
}
