package resp

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/kv/kvtest"
)

// parse returns the requests in source, and the errors, up to the first final one.
func parse(t testing.TB, source io.Reader) (requests [][]string, errs []error) {
	r := reader{ctx: t.Context(), source: source, pause: func() {}}
	for {
		args, _, err := r.read()
		if err != nil {
			if errs = append(errs, err); errors.As(err, new(kv.Status)) {
				continue
			}
			return requests, errs
		}
		var request []string
		for _, arg := range args {
			request = append(request, string(arg))
		}
		requests = append(requests, request)
	}
}

var inlines = map[string]string{
	"a  b\tc\n":                       `[["a" "b" "c"]]`,
	"\r\n \n*0\r\n*-1\r\na\r\n":       `[["a"]]`,
	`"a b" '' x"\x41\n\q\x"` + "\r\n": `[["a b" "" "xA\nqx"]]`,
	`'a\'\n"'` + "\n":                 `[["a'\\n\""]]`,
	`"a"b` + "\n":                     `[]`,
	"unfinished":                      `[]`,
}

func TestInlineCommands(t *testing.T) {
	for text, want := range inlines {
		if requests, _ := parse(t, strings.NewReader(text)); fmt.Sprintf("%q", requests) != want {
			t.Errorf("%q: got %q, want %s", text, requests, want)
		}
	}
}

func TestDeclaredLengthsAllocateNothing(t *testing.T) {
	for _, text := range []string{"*1000000\r\n$1\r\nx\r\n", "*1\r\n$16777216\r\nx", "*1\r\n$99999999999\r\nx"} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		parse(t, strings.NewReader(text))
		runtime.ReadMemStats(&after)
		if n := after.TotalAlloc - before.TotalAlloc; n > 1<<20 {
			t.Errorf("%q allocated %d bytes", text, n)
		}
	}
}

// FuzzReader checks that neither packet boundaries nor the choice of syntax matter.
func FuzzReader(f *testing.F) {
	for text := range inlines {
		f.Add([]byte(text))
	}
	f.Add([]byte(encode("SET", "k", "a\r\nb") + encode("") + "*2\r\n$99999999\r\n"))
	f.Add([]byte("POST / HTTP/1.1\r\nHost: x\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		requests, errs := parse(t, bytes.NewReader(data))
		slowly, slowErrs := parse(t, iotest.OneByteReader(bytes.NewReader(data)))
		var encoded strings.Builder
		for _, request := range requests {
			encoded.WriteString(encode(request...))
		}
		again, _ := parse(t, strings.NewReader(encoded.String()))
		if want := fmt.Sprintf("%q %v", requests, errs); fmt.Sprintf("%q %v", slowly, slowErrs) != want || fmt.Sprintf("%q %v", again, errs) != want {
			t.Fatalf("at once %s; slowly %q %v; encoded again %q", want, slowly, slowErrs, again)
		}
	})
}

// tape is a connection that plays its input and records its output.
type tape struct {
	net.Conn
	in  io.Reader
	out bytes.Buffer
}

func (t *tape) Read(p []byte) (int, error)    { return t.in.Read(p) }
func (t *tape) Write(p []byte) (int, error)   { return t.out.Write(p) }
func (*tape) Close() error                    { return nil }
func (*tape) SetDeadline(time.Time) error     { return nil }
func (*tape) SetReadDeadline(time.Time) error { return nil }
func (*tape) LocalAddr() net.Addr             { return &net.TCPAddr{} }
func (*tape) RemoteAddr() net.Addr            { return &net.TCPAddr{} }

// FuzzServer checks that every request gets exactly one well-formed reply.
func FuzzServer(f *testing.F) {
	for _, cmd := range commands() {
		f.Add([]byte("SET 1 1\n" + cmd.name + strings.Repeat(" 1", max(cmd.arity, -cmd.arity)-1) + "\nGET 1\n"))
	}
	f.Add([]byte("HELLO 3 AUTH default x SETNAME n\nSET k v NX GET EX 10\nEXPIRE k 5 LT\nSCAN 0 MATCH [a-k]* COUNT 1\n"))
	f.Add([]byte("CLUSTER SLOTS\nCLUSTER SHARDS\nCLIENT INFO\nCOMMAND GETKEYS MSET a 1\nCONFIG GET *\nMGET a b c\n"))
	s := NewServer(Config{Cluster: &ringOfTwo{self: "a:1", other: "b:2"}})
	f.Fuzz(func(t *testing.T, data []byte) {
		s.config.Backend = kvtest.New()
		socket := &tape{in: bytes.NewReader(data)}
		newConn(s, socket, 1).serve(true)

		requests, errs := parse(t, bytes.NewReader(data))
		want, last := len(requests)+len(errs)-1, errs[len(errs)-1]
		if errors.As(last, new(protocolError)) {
			want++
		}
		if errors.Is(last, errHTTP) || bytes.Contains(bytes.ToLower(fmt.Append(nil, requests)), []byte("quit")) {
			return
		}
		replies := bufio.NewReader(&socket.out)
		for i := range want {
			if _, err := readReply(replies); err != nil {
				t.Fatalf("reply %d of %d: %v", i+1, want, err)
			}
		}
		if extra, _ := io.ReadAll(replies); len(extra) > 0 {
			t.Fatalf("after %d replies: %q", want, extra)
		}
	})
}
