package resp

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chordal/chordal/internal/kv/kvtest"
)

// patience only turns a hang into a failure.
const patience = 60 * time.Second

type fixture struct {
	*Server
	t     testing.TB
	store *kvtest.Backend
	addr  string
}

// start serves an in-memory store. tune may change the server before it listens.
func start(t testing.TB, config Config, tune ...func(*Server)) *fixture {
	t.Helper()
	return startOn(t, listen(t), config, tune...)
}

func listen(t testing.TB) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return listener
}

func startOn(t testing.TB, listener net.Listener, config Config, tune ...func(*Server)) *fixture {
	if config.Backend == nil {
		config.Backend = kvtest.New()
	}
	f := &fixture{Server: NewServer(config), t: t, addr: listener.Addr().String()}
	f.store, _ = config.Backend.(*kvtest.Backend)
	for _, change := range tune {
		change(f.Server)
	}
	served := make(chan error)
	go func() { served <- f.Serve(listener) }()
	t.Cleanup(func() {
		f.Close()
		if err := <-served; err != nil {
			t.Errorf("Serve: %v", err)
		}
	})
	return f
}

// client shows replies as they are on the wire, with a space for each CRLF.
type client struct {
	net.Conn
	t  testing.TB
	in *bufio.Reader
}

func (f *fixture) dial() *client { return dial(f.t, f.addr) }

func dial(t testing.TB, addr string) *client {
	t.Helper()
	socket, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	return wrap(t, socket)
}

func wrap(t testing.TB, socket net.Conn) *client {
	t.Cleanup(func() { socket.Close() })
	_ = socket.SetDeadline(time.Now().Add(patience))
	return &client{socket, t, bufio.NewReader(socket)}
}

func encode(args ...string) string {
	b := appendHeader(nil, '*', int64(len(args)))
	for _, arg := range args {
		b = appendBulk(b, []byte(arg))
	}
	return string(b)
}

func (c *client) send(text string) {
	c.t.Helper()
	if _, err := io.WriteString(c, text); err != nil {
		c.t.Fatalf("send: %v", err)
	}
}

func (c *client) do(args ...string) string {
	c.t.Helper()
	c.send(encode(args...))
	return c.next()
}

func (c *client) next() string {
	c.t.Helper()
	reply, err := readReply(c.in)
	if err != nil {
		c.t.Fatalf("read a reply: %v", err)
	}
	return reply
}

func readReply(in *bufio.Reader) (string, error) {
	var parts []string
	for due := 1; due > 0; due-- {
		line, err := in.ReadString('\n')
		if err != nil {
			return "", err
		}
		line, whole := strings.CutSuffix(line, "\r\n")
		if !whole || line == "" || !strings.Contains("+-:_$=*~%", line[:1]) {
			return "", fmt.Errorf("malformed reply %q", line)
		}
		parts = append(parts, line)
		switch n, _ := strconv.Atoi(line[1:]); {
		case n < 0:
		case line[0] == '*', line[0] == '~':
			due += n
		case line[0] == '%':
			due += 2 * n
		case line[0] == '$', line[0] == '=':
			body := make([]byte, n+2)
			if _, err := io.ReadFull(in, body); err != nil {
				return "", io.ErrUnexpectedEOF
			}
			parts = append(parts, string(body[:n]))
		}
	}
	return strings.Join(parts, " "), nil
}

// expect reads replies. A want that ends in ... is a prefix.
func (c *client) expect(wants ...string) {
	c.t.Helper()
	for _, want := range wants {
		if got := c.next(); !matches(got, want) {
			c.t.Fatalf("got %.200q, want %.200q", got, want)
		}
	}
}

func matches(got, want string) bool {
	prefix, open := strings.CutSuffix(want, "...")
	return got == want || open && strings.HasPrefix(got, prefix)
}

// play runs lines of the form "command => reply".
func (c *client) play(script string) {
	c.t.Helper()
	for line := range strings.Lines(strings.TrimSpace(script)) {
		command, want, _ := strings.Cut(strings.TrimSpace(line), " => ")
		c.send(command + "\r\n")
		if got := c.next(); !matches(got, want) {
			c.t.Fatalf("%s: got %.300q, want %q", command, got, want)
		}
	}
}

func (c *client) expectClosed() {
	c.t.Helper()
	rest, err := io.ReadAll(c.in)
	if timeout, ok := errors.AsType[net.Error](err); len(rest) > 0 || ok && timeout.Timeout() {
		c.t.Fatalf("want the connection closed; got %.200q, %v", rest, err)
	}
}

func bulk(value string) string { return "$" + strconv.Itoa(len(value)) + " " + value }

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
