package resp

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chordal/chordal/internal/kv"
)

func TestPassword(t *testing.T) {
	var log bytes.Buffer
	f := start(t, Config{Password: "sesame", Logger: slog.New(slog.NewTextHandler(&log, nil))})
	f.dial().play(`
		SET k v => -NOAUTH Authentication required.
		HELLO 3 => -NOAUTH HELLO must be called...
		AUTH sesam => -WRONGPASS ...
		AUTH "" => -WRONGPASS ...
		AUTH admin sesame => -WRONGPASS ...
		HELLO 3 AUTH default sesame2 => -WRONGPASS ...
		PING => -NOAUTH ...
		AUTH sesame => +OK
		GET k => $-1
		RESET => +RESET
		GET k => -NOAUTH ...
		HELLO 3 AUTH default sesame => %7 ...
		GET k => _`)

	c := f.dial()
	c.send(encode("AUTH", "sesame") + encode("SET", "k", strings.Repeat("x", 100_000)))
	c.expect("+OK", "+OK")
	f.Close()
	if strings.Contains(log.String(), "sesam") {
		t.Errorf("the log has a password: %s", &log)
	}

	start(t, Config{}).dial().play(`
		AUTH sesame => -ERR AUTH <password> called without any password configured...
		AUTH default anything => +OK`)
}

func TestEveryCommandNeedsThePassword(t *testing.T) {
	f := start(t, Config{Password: "sesame"})
	for name, cmd := range f.commands {
		if slices.Contains([]string{"auth", "hello", "quit", "reset"}, name) {
			continue
		}
		args := append([]string{name}, slices.Repeat([]string{"1"}, max(cmd.arity, -cmd.arity)-1)...)
		if got := f.dial().do(args...); got != "-NOAUTH Authentication required." {
			t.Errorf("%s: %q", name, got)
		}
	}
}

func TestStrangersGetLittle(t *testing.T) {
	f := start(t, Config{Password: "sesame"})
	for request, want := range map[string]string{
		"*11\r\n":                 "-ERR Protocol error: unauthenticated multibulk length",
		"*1\r\n$16385\r\n":        "-ERR Protocol error: unauthenticated bulk length",
		"a a a a a a a a a a a\n": "-ERR Protocol error: unauthenticated multibulk length",
	} {
		c := f.dial()
		c.send(request)
		c.expect(want)
		c.expectClosed()
	}

	guesser := f.dial()
	guesser.send(strings.Repeat("AUTH guess\r\n", strangerCommands) + "AUTH sesame\r\n")
	guesser.expect(slices.Repeat([]string{"-WRONGPASS ..."}, strangerCommands)...)
	guesser.expectClosed()
}

func TestStrangersCannotStay(t *testing.T) {
	f := start(t, Config{Password: "sesame"})
	member := f.dial()
	member.play("AUTH sesame => +OK")
	f.eachConn(func(c *conn) {
		if c.authTimer != nil {
			t.Error("a client that authenticated is still timed")
		}
	})
	start(t, Config{Password: "sesame"}, func(s *Server) { s.bounds.authTime = time.Millisecond }).dial().expectClosed()
}

func TestHTTPIsDropped(t *testing.T) {
	f := start(t, Config{})
	for _, method := range []string{"POST", "GET", "PUT", "OPTIONS", "MKCOL"} {
		request, _ := http.NewRequest(method, "http://"+f.addr+"/x", strings.NewReader("\r\nSET planted 1\r\n"))
		c := f.dial()
		if err := request.Write(c); err != nil {
			t.Fatal(err)
		}
		c.expectClosed()
	}
	f.dial().play(`
		GET planted => $-1
		SET version HTTP/1.1 => +OK`)
}

func TestProtocolErrorsEndTheConnection(t *testing.T) {
	f := start(t, Config{})
	for request, want := range map[string]string{
		"*x\r\n":                                "invalid multibulk length",
		"*99999999999\r\n":                      "invalid multibulk length",
		"*1\r\n:1\r\n":                          "expected '$', got ':'",
		"*1\r\n$-1\r\n":                         "invalid bulk length",
		"*1\r\n$2\r\nPING\r\n":                  "bulk string is not as long as declared",
		"SET k \"v\r\n":                         "unbalanced quotes in request",
		strings.Repeat("x", maxBuffer):          "too big inline request",
		"*" + strings.Repeat("1", maxBuffer):    "too big mbulk count string",
		"*1\r\n$" + strings.Repeat("1", 70_000): "too big bulk count string",
	} {
		c := f.dial()
		c.send("DEL k\r\n" + request)
		c.expect(":0", "-ERR Protocol error: "+want)
		c.expectClosed()
	}
}

func TestSizeLimits(t *testing.T) {
	c := start(t, Config{}).dial()
	key, value := strings.Repeat("k", kv.MaxKey), strings.Repeat("v", kv.MaxValue)
	const tooLong = "-ERR value exceeds the limit of 16 MiB"
	c.send(encode("SET", key, value) + encode("GET", key) + encode("GET", key+"k") + encode("APPEND", key, "v"))
	c.expect("+OK", bulk(value), "-ERR key exceeds the limit of 16 KiB", tooLong)

	// The error comes before the value does, and the connection survives.
	c.send("*4\r\n$3\r\nSET\r\n$1\r\nk\r\n$" + strconv.Itoa(kv.MaxValue+1) + "\r\n")
	c.expect(tooLong)
	c.send(value + "v\r\n$2\r\nNX\r\n")
	c.play(`
		EXISTS k => :0
		SETRANGE k 16777216 v => ` + tooLong + `
		SETBIT k 134217728 1 => ` + tooLong + `
		SETBIT a 134217727 1 => :0
		SETBIT b 134217727 1 => :0
		MGET a a a a a => -ERR reply exceeds the limit of 64 MiB
		MGET a a a b b => -ERR reply exceeds the limit of 64 MiB
		KEYS ` + strings.Repeat("*", kv.MaxPattern+1) + ` => -ERR pattern exceeds the limit of 1 KiB
		CLIENT SETNAME ` + key + ` => -ERR client name exceeds...`)

	c.send("*9\r\n$4\r\nMSET\r\n")
	for range 4 {
		c.send(fmt.Sprintf("$1\r\nk\r\n$%d\r\n%s\r\n", len(value), value))
	}
	c.expect("-ERR request exceeds the limit of 64 MiB...")
	c.play("EXISTS k => :0")
	c.send("*1048578\r\n")
	c.expect("-ERR request exceeds the limit of 64 MiB or 1048576 arguments")
}

func TestConnectionLimit(t *testing.T) {
	f := start(t, Config{}, func(s *Server) { s.bounds.connections = 2 })
	first, second, third := f.dial(), f.dial(), f.dial()
	third.expect("-ERR max number of clients reached")
	third.expectClosed()
	first.play("QUIT => +OK")
	eventually(t, "there is room", func() bool { return strings.Count(second.do("CLIENT", "LIST"), "id=") == 1 })
	f.dial().play("PING => +PONG")
}

// crowd takes all of a budget but the overdraft.
func crowd(budget *kv.Budget) (taken int, release func()) {
	a := budget.Open(nil)
	for a.TryGrow(4 << 10) {
		taken += 4 << 10
	}
	return taken, a.Close
}

func TestStalledClientsGiveWay(t *testing.T) {
	value := strings.Repeat("v", 4<<20)
	var cases sync.WaitGroup // all at once, since each mostly waits
	defer cases.Wait()
	for name, request := range map[string]string{
		"half a value":    encode("SET", "k", value)[:1<<20],
		"half the keys":   encode(slices.Repeat([]string{"DEL"}, 20_000)...)[:100_000],
		"an unread reply": encode("GET", "big"),
	} {
		test := func(t *testing.T) {
			budget := kv.NewBudget()
			whole, release := crowd(budget)
			release()
			f := startOn(t, cramped{listen(t)}, Config{Budget: budget})
			stalled, other := f.dial(), f.dial()
			cramp(stalled.Conn)
			other.play("SETRANGE big 4194303 v => :4194304\nPING => +PONG")
			_, release = crowd(budget)
			stalled.send(request)
			other.play("SET small v => +OK\nGET small => $1 v")
			eventually(t, "the stalled client is dropped", func() bool {
				if got := other.do("SET", "k", value); got != "+OK" {
					t.Fatal(got)
				}
				return strings.Count(other.do("CLIENT", "LIST"), "id=") == 1
			})
			release()
			other.play("PING => +PONG")
			if left, _ := crowd(budget); left != whole {
				t.Errorf("%d bytes of the budget never came back", whole-left)
			}
		}
		cases.Go(func() { t.Run(name, test) })
	}
}

func TestPipelinesTakeTurnsInTheStore(t *testing.T) {
	f := start(t, Config{})
	const clients, paced = 50, 8 << 20 / kv.MinPaced
	waiting := make(chan func(), clients*64)
	f.store.Intercept(func(_ int, ops []kv.Op, run runFunc, done doneFunc) {
		if ops[0].Code == kv.Exists {
			waiting <- func() { done(run()) }
		} else {
			done(run())
		}
	})
	everyShard := []string{"EXISTS"}
	for i := range 1000 {
		everyShard = append(everyShard, strconv.Itoa(i))
	}
	var last *client
	for range clients {
		last = f.dial()
		last.send(encode(everyShard...))
	}
	eventually(t, "the store is full", func() bool { return len(waiting) >= paced+clients })
	f.dial().play("INCR alone => :1")
	if n := len(waiting); n != paced+clients {
		t.Errorf("%d requests in the store, want %d", n, paced+clients)
	}
	for range cap(waiting) {
		(<-waiting)()
	}
	last.expect(":0")
}

func TestLargeRequestsTakeTurnsInTheStore(t *testing.T) {
	f := start(t, Config{})
	f.dial().play("SETBIT k 134217727 1 => :0")
	var inStore, most atomic.Int64
	waiting := make(chan func(), 8)
	f.store.Intercept(func(_ int, ops []kv.Op, run runFunc, done doneFunc) {
		if ops[0].Room < kv.MaxValue {
			done(run())
			return
		}
		most.Store(max(most.Load(), inStore.Add(1)))
		waiting <- func() { inStore.Add(-1); done(run()) }
	})
	var clients []*client
	for range 4 {
		c := f.dial()
		c.send("SETBIT k 0 0\r\n")
		clients = append(clients, c)
	}
	for range clients {
		finish := <-waiting
		f.dial().play("INCR small => :...")
		finish()
	}
	for _, c := range clients {
		c.expect(":0")
	}
	if most.Load() > 1 {
		t.Errorf("%d values of 16 MiB were in the store at once", most.Load())
	}
}
