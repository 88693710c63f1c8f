package httpapi_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/chordal/chordal/internal/httpapi"
	"github.com/chordal/chordal/internal/httpapi/apitest"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/report"
)

// pipes is a listener without sockets, so that these tests run on synctest's clock.
type pipes struct {
	t       *testing.T
	server  *httpapi.Server
	backlog chan net.Conn
	closed  chan struct{}
	once    sync.Once
}

func servePipes(t *testing.T, node *apitest.Node) *pipes {
	p := &pipes{t: t, backlog: make(chan net.Conn, 1), closed: make(chan struct{})}
	p.server = node.ServeOn(t, p, httpapi.Config{})
	return p
}

func (p *pipes) Addr() net.Addr { return &net.TCPAddr{} }

func (p *pipes) Close() error {
	p.once.Do(func() { close(p.closed) })
	return nil
}

func (p *pipes) Accept() (net.Conn, error) {
	select {
	case conn := <-p.backlog:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

// dial connects, and sends the parts one second apart.
func (p *pipes) dial(parts ...string) net.Conn {
	near, far := net.Pipe()
	p.backlog <- far
	var sending sync.WaitGroup
	sending.Go(func() {
		for i, part := range parts {
			time.Sleep(time.Duration(min(i, 1)) * time.Second)
			if _, err := io.WriteString(near, part); err != nil {
				return
			}
		}
	})
	p.t.Cleanup(func() { near.Close(); sending.Wait() })
	return near
}

func head(line string, length int) string {
	return fmt.Sprintf("%s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n", line, length)
}

// expect reads a reply, and checks its status and how long it took to come.
func (p *pipes) expect(conn net.Conn, status int, least, most time.Duration) {
	p.t.Helper()
	began := time.Now()
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		p.t.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	if took := time.Since(began); response.StatusCode != status || took < least || took > most {
		p.t.Errorf("got %s %.100s after %v; want %d after %v to %v", response.Status, body, took, status, least, most)
	}
}

func closesAfter(t *testing.T, conn net.Conn, want time.Duration) {
	t.Helper()
	began := time.Now()
	if _, err := io.Copy(io.Discard, conn); err != nil || time.Since(began) != want {
		t.Errorf("closed after %v with %v, want %v", time.Since(began), err, want)
	}
}

func TestSlowSendersAreDroppedAndSteadyOnesAreNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := servePipes(t, apitest.NewNode())
		closesAfter(t, p.dial("GET /healthz HTTP/1.1\r\nHo"), httpapi.Patience)
		closesAfter(t, p.dial(head("GET /healthz", 0)), httpapi.IdleTimeout)

		upload := func(rate int) net.Conn {
			parts := []string{head("PUT /v1/kv/k", 60*rate)}
			for range 60 {
				parts = append(parts, strings.Repeat("v", rate))
			}
			return p.dial(parts...)
		}
		p.expect(upload(10), 408, httpapi.Patience, httpapi.Patience+time.Second)
		p.expect(p.dial(head("GET /v1/kv/k", 0)), 404, 0, 0)
		p.expect(upload(httpapi.MinRate), 204, time.Minute, time.Minute)

		stalled := p.dial(head("GET /v1/kv/k", 0))
		time.Sleep(httpapi.Patience + time.Second)
		closesAfter(t, stalled, 0)
	})
}

func TestOversizedRequestsAreRefusedUnread(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := servePipes(t, apitest.NewNode())
		p.expect(p.dial(head("PUT /v1/kv/k", kv.MaxValue+1)), 413, 0, 0)
		p.expect(p.dial(head("POST /v1/import", kv.MaxRequest+1)), 413, 0, 0)
		p.expect(p.dial(head("GET /"+strings.Repeat("k", 100<<10), 0)), 431, 0, time.Second)
	})
}

func TestStalledReadersHurtOnlyThemselves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := servePipes(t, apitest.NewNode())
		p.expect(p.dial(head("PUT /v1/kv/big", kv.MaxValue)+strings.Repeat("v", kv.MaxValue)), 204, 0, 0)
		for range 9 { // more than the budget holds
			p.dial(head("GET /v1/kv/big", 0))
			synctest.Wait()
		}
		p.expect(p.dial(head("PUT /v1/kv/small", 1)+"v"), 204, 0, 0)
		p.expect(p.dial(head("GET /v1/kv/big", 0)), 200, 3*time.Second, 3250*time.Millisecond) // the budget's patience, to the next sweep
	})
}

func TestConnectionsBeyondTheLimitWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := servePipes(t, apitest.NewNode())
		for range httpapi.MaxConnections - 1 {
			p.dial()
		}
		p.expect(p.dial(head("GET /healthz", 0)), 200, 0, 0)
		p.expect(p.dial(head("GET /healthz", 0)), 200, httpapi.Patience, httpapi.Patience)
	})
}

func TestALeaveOutlastsEveryTimeoutButNotClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		node := apitest.NewNode()
		node.OnLeave = func(ctx context.Context, progress func(report.Leave)) error {
			progress(report.Leave{Total: 1, Remaining: 1})
			<-ctx.Done()
			return nil
		}
		p := servePipes(t, node)
		var closer sync.WaitGroup
		defer closer.Wait()
		closer.Go(func() { time.Sleep(time.Hour); p.server.Close() })
		began := time.Now()
		reply, _ := io.ReadAll(p.dial(head("POST /v1/leave", 0)))
		if !strings.Contains(string(reply), `"done":true`) || time.Since(began) != time.Hour {
			t.Errorf("after %v: %s", time.Since(began), reply)
		}
	})
}
