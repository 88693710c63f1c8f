package peer

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/test/bufconn"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

// wire is a network in memory with one server on it.
type wire struct {
	pool         *Pool
	dials, bytes atomic.Int64
	refuse       atomic.Bool
	swallowUpTo  atomic.Int64 // connections up to this number lose what is written
}

type wireConn struct {
	net.Conn
	wire   *wire
	number int64
}

func (c wireConn) Write(b []byte) (int, error) {
	if c.wire.bytes.Add(int64(len(b))); c.number <= c.wire.swallowUpTo.Load() {
		return len(b), nil
	}
	return c.Conn.Write(b)
}

func onWire(t *testing.T, test func(*testing.T, *wire)) {
	synctest.Test(t, func(t *testing.T) {
		w, listener, server := new(wire), bufconn.Listen(1<<20), NewServer(nil)
		go func() { _ = server.Serve(listener) }()
		defer server.Stop()
		w.pool = NewPool(nil, func(ctx context.Context, _ string) (net.Conn, error) {
			number := w.dials.Add(1)
			if w.refuse.Load() {
				return nil, errors.New("connection refused")
			}
			conn, err := listener.DialContext(ctx)
			return wireConn{conn, w, number}, err
		})
		defer w.pool.Close()
		test(t, w)
	})
}

func call(pool *Pool, address string, lane Lane, request proto.Message) error {
	conn, release, err := pool.Conn(address, lane)
	if err != nil {
		return err
	}
	defer release()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	return conn.Invoke(ctx, "/"+pingService+"/"+pingMethod, request, new(emptypb.Empty))
}

func (w *wire) ping(lane Lane) error {
	return call(w.pool, "[fe80::1%eth0]:1", lane, new(emptypb.Empty))
}

func TestEachLaneIsOneConnection(t *testing.T) {
	onWire(t, func(t *testing.T, w *wire) {
		if err := errors.Join(w.ping(Control), w.ping(Data), w.ping(Control), w.ping(Bulk)); err != nil || w.dials.Load() != 3 {
			t.Errorf("%d dials, %v", w.dials.Load(), err)
		}
		if err := call(w.pool, "a:1", Bulk, wrapperspb.Bytes(make([]byte, 5<<20))); err != nil {
			t.Errorf("a message over gRPC's default limit: %v", err)
		}
		time.Sleep(3 * sweepEvery) // if a connection's last word was ours, such as a window update, it gets one ping
		sent := w.bytes.Load()
		if time.Sleep(15 * time.Second); w.bytes.Load() != sent { // the server's keepalive comes later
			t.Errorf("idle connections sent %d bytes", w.bytes.Load()-sent)
		}
		if w.pool.Close(); !errors.Is(w.ping(Control), ErrClosed) {
			t.Error("a closed pool gave a connection")
		}
	})
}

func TestOnlyUnusedConnectionsAreClosed(t *testing.T) {
	onWire(t, func(t *testing.T, w *wire) {
		held, _, _ := w.pool.Conn("a:1", Control)
		unused, release, _ := w.pool.Conn("a:1", Data)
		release()
		time.Sleep(2 * unusedSweeps * sweepEvery)
		if held.GetState() == connectivity.Shutdown || unused.GetState() != connectivity.Shutdown {
			t.Errorf("held: %v; unused: %v", held.GetState(), unused.GetState())
		}
	})
}

func TestASilencedConnectionIsReplaced(t *testing.T) {
	onWire(t, func(t *testing.T, w *wire) {
		if err := w.ping(Data); err != nil {
			t.Fatal(err)
		}
		w.swallowUpTo.Store(1)
		start := time.Now()
		for w.ping(Data) != nil {
			if time.Since(start) > 6*time.Second {
				t.Fatal("still waiting on the dead connection")
			}
		}
		if w.dials.Load() != 2 {
			t.Errorf("%d dials", w.dials.Load())
		}
	})
}

// A stream of replication messages has no replies, and must not be taken for dead.
func TestAConnectionThatOnlyWritesIsKept(t *testing.T) {
	onWire(t, func(t *testing.T, w *wire) {
		conn, release, _ := w.pool.Conn("a:1", Data)
		defer release()
		for range 20 {
			// The server waits for the request, which never comes.
			if _, err := conn.NewStream(t.Context(), &grpc.StreamDesc{ClientStreams: true}, "/"+pingService+"/"+pingMethod); err != nil {
				t.Fatal(err)
			}
			time.Sleep(time.Second)
		}
		if w.dials.Load() != 1 {
			t.Errorf("%d dials", w.dials.Load())
		}
	})
}

func TestAPeerThatComesBackIsReachedSoon(t *testing.T) {
	onWire(t, func(t *testing.T, w *wire) {
		w.refuse.Store(true)
		for range 600 {
			if time.Sleep(time.Second / 2); w.ping(Data) == nil {
				t.Fatal("a refused dial succeeded")
			}
		}
		w.refuse.Store(false)
		if time.Sleep(700 * time.Millisecond); w.ping(Data) != nil {
			t.Error("the back-off has grown past 0.7 s")
		}

		w.refuse.Store(true)
		_ = w.ping(Control)
		w.pool.Forget("[fe80::1%eth0]:1", Control)
		if w.refuse.Store(false); w.ping(Control) != nil {
			t.Error("a forgotten failure was reported again")
		}
	})
}
