//go:build system

package resp

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

var seeds = flag.Uint64("seeds", 10, "how many seeds of 10,000 commands to compare with redis-server")

// realRedis starts Debian's redis-server, and returns a client of it.
func realRedis(t *testing.T, options ...string) *client {
	dir, err := os.MkdirTemp("", "redis") // t.TempDir can be too long for a socket
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(dir, "socket")
	server := exec.CommandContext(t.Context(), "redis-server",
		append([]string{"--port", "0", "--unixsocket", path, "--dir", dir, "--save", "", "--databases", "1"}, options...)...)
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Wait(); os.RemoveAll(dir) })
	var socket net.Conn
	eventually(t, "redis-server listens", func() bool { socket, err = net.Dial("unix", path); return err == nil })
	return wrap(t, socket)
}

var someKeys = []string{"a", "b", "ab", "b]", "{t}1", "{t}2", "{t}3", "a-^", "\x00\r\n", `a\*`}

type generator struct{ *rand.Rand }

func (g generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

func (g generator) text(alphabet string, most int) string {
	text := make([]byte, g.IntN(most+1))
	for i := range text {
		text[i] = alphabet[g.IntN(len(alphabet))]
	}
	return string(text)
}

func (g generator) badNumber() string {
	return g.pick("", "x", "+1", "01", "-0", " 1", "1 ", "1.0", "9223372036854775808", "-9223372036854775809")
}

// word expands one word of a template.
func (g generator) word(word string) []string {
	one := func(s string) []string { return []string{s} }
	if strings.Contains(" int small offset bit secs ms at atms ", " "+word+" ") && g.IntN(12) == 0 {
		return one(g.badNumber())
	}
	// Expiry times are long past or far apart, so that the two clocks cannot matter.
	far := func(unit int64) []string {
		if g.IntN(6) == 0 {
			return one(g.pick("0", "-1", "-9223372036854775808", "9223372036854775807"))
		}
		return one(strconv.FormatInt(unit*(1+g.Int64N(1e9)), 10))
	}
	switch word {
	case "key":
		return one(g.pick(someKeys...))
	case "tagged":
		return one(g.pick("{t}1", "{t}2", "{t}3"))
	case "value":
		return g.word(g.pick("int", "float", "bytes"))
	case "bytes":
		return one(g.text("ab\x00\xff\r\n1", 12))
	case "int":
		return one(g.pick("0", "1", "-1", "9223372036854775807", "-9223372036854775808", strconv.FormatInt(g.Int64()>>g.IntN(64), 10)))
	case "float":
		return one(g.pick(
			strconv.FormatFloat(g.NormFloat64()*1000, 'f', g.IntN(20), 64),
			fmt.Sprintf("%d.%de%d", g.IntN(200)-100, g.Uint64(), g.IntN(60)-30),
			fmt.Sprintf("0x%x.%xp%d", g.Uint32(), g.Uint64(), g.IntN(100)-80),
			g.text("0123456789.eEpx+-f", 6),
			g.pick("inf", "-Infinity", "nan", "infin", "1e4932", "-1.18e4932", "1.2e4932", "2e-4951", "1e-4951", "1e-4940", "1\x00"),
		))
	case "small":
		return one(strconv.Itoa(g.IntN(40) - 20))
	case "offset":
		return one(strconv.Itoa(g.IntN(200) - 5))
	case "bit":
		return one(g.pick("0", "1", "0", "1", "2", "-1"))
	case "secs":
		return far(1e5)
	case "ms":
		return far(1e8)
	case "at":
		return one(g.pick("1", "0", "-5", "9223372036854776", "9000000000", "9000000001"))
	case "atms":
		return one(g.pick("1", "0", "-5", "9000000000000", "9000000000499", "9000000000500"))
	case "glob":
		return one(g.text(`ab*?[]^-\{t}1**`, 6))
	}
	if choices, repeated := strings.CutPrefix(word, "*"); repeated { // up to three choices, whose words are joined by +
		var words []string
		for range g.IntN(4) {
			for part := range strings.SplitSeq(g.pick(strings.Split(choices, "|")...), "+") {
				words = append(words, g.word(part)...)
			}
		}
		return words
	}
	return one(g.pick(word, strings.ToLower(word)))
}

const (
	lifetimes = "EX+secs|PX+ms|EXAT+at|PXAT+atms"
	whens     = " *NX|XX|GT|LT|XX|GT|LT|HUH"
)

var templates = []string{
	"GET key", "GETDEL key", "GETSET key value", "SET key value", "SET key int", "SET key float", "SETNX key value",
	"SET key value *NX|XX|GET|KEEPTTL|PERSIST|" + lifetimes, "GETEX key *PERSIST|KEEPTTL|" + lifetimes,
	"SETEX key secs value", "PSETEX key ms value",
	"MGET key *key", "MSET key value *key+value", "MSETNX tagged value *tagged+value",
	"APPEND key value", "STRLEN key", "GETRANGE key small small", "SUBSTR key int int", "SETRANGE key offset bytes",
	"SETBIT key offset bit", "GETBIT key offset", "GETBIT key int",
	"INCR key", "DECR key", "INCRBY key int", "DECRBY key int", "INCRBYFLOAT key float", "INCRBYFLOAT key value",
	"DEL key *key", "UNLINK key", "EXISTS key *key", "TOUCH key *key", "TYPE key",
	"EXPIRE key secs" + whens, "PEXPIRE key ms" + whens, "EXPIREAT key at" + whens, "PEXPIREAT key atms" + whens,
	"PERSIST key", "TTL key", "PTTL key", "EXPIRETIME key", "PEXPIRETIME key",
	"KEYS glob", "DBSIZE", "PING *bytes", "ECHO bytes", "SELECT bit", "NOSUCH *bytes", "EXEC", "DISCARD",
	"CLIENT SETNAME bytes", "CLIENT GETNAME", "CLIENT NOSUCH", "AUTH *bytes", "SCAN X", "SCAN 0 COUNT 0",
	"SCAN 0 COUNT 1000 *MATCH+glob|TYPE+STRING|TYPE+LIST",
}

func (g generator) command() (args []string) {
	template := g.pick(templates...)
	if g.IntN(300) == 0 {
		template = g.pick("FLUSHALL", "FLUSHDB") + " *SYNC|ASYNC|HUH"
	}
	for word := range strings.FieldsSeq(template) {
		args = append(args, g.word(word)...)
	}
	switch g.IntN(40) {
	case 0:
		args = args[:max(1, len(args)-1)]
	case 1:
		args = append(args, "extra")
	}
	return args
}

// same compares replies, allowing for the order of keys and for the clock.
func same(args []string, ours, theirs string) bool {
	a, _ := strconv.ParseInt(ours[1:], 10, 64)
	b, _ := strconv.ParseInt(theirs[1:], 10, 64)
	near := func(slack int64) bool { return a > 0 && b > 0 && max(a-b, b-a) <= slack }
	switch name := strings.ToUpper(args[0]); {
	case ours == theirs:
		return true
	case name == "KEYS", name == "SCAN":
		return slices.Equal(slices.Sorted(strings.SplitSeq(ours, " ")), slices.Sorted(strings.SplitSeq(theirs, " ")))
	case name == "TTL", name == "EXPIRETIME" && b/10 != 900000000:
		return near(int64(patience.Seconds()))
	case name == "PTTL", name == "PEXPIRETIME" && b/1000 != 9000000000:
		return near(patience.Milliseconds())
	}
	return false
}

func TestSystemRepliesEqualRedis(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { compare(t, start(t, Config{}).dial(), seed, 10_000) })
	}
}

// compare sends random pipelines to an empty store and to Redis: in RESP3 if the seed is odd.
func compare(t *testing.T, ours *client, seed uint64, commands int) {
	theirs := realRedis(t)
	protocol := strconv.Itoa(2 + int(seed%2))
	ours.do("HELLO", protocol)
	theirs.do("HELLO", protocol)
	g := generator{rand.New(rand.NewPCG(seed, 0))}
	for sent := 0; sent < commands; {
		var pipeline [][]string
		for range 1 + g.IntN(50) {
			args := g.command()
			if strings.EqualFold(args[0], "DBSIZE") { // Redis counts expired keys until something reads them
				pipeline = append(pipeline, append([]string{"EXISTS"}, someKeys...))
			}
			pipeline = append(pipeline, args)
		}
		var text string
		for _, args := range pipeline {
			text += encode(args...)
		}
		ours.send(text)
		theirs.send(text)
		for _, args := range pipeline {
			if got, want := ours.next(), theirs.next(); !same(args, got, want) {
				t.Fatalf("command %d, %q:\n ours %.300q\nRedis %.300q", sent, args, got, want)
			}
			sent++
		}
	}
}

func TestSystemCommandTableEqualsRedis(t *testing.T) {
	ours, theirs := start(t, Config{}).dial(), realRedis(t)
	for _, cmd := range commands() {
		got := strings.TrimSuffix(ours.do("COMMAND", "INFO", cmd.name), "*0 *0 *0 *0")
		if want := theirs.do("COMMAND", "INFO", cmd.name); !strings.HasPrefix(want, got) && cmd.name != "delex" {
			t.Errorf("\n ours %s\nRedis %.150s", got, want)
		}
	}
}

func TestSystemHandshakeEqualsRedis(t *testing.T) {
	ours, theirs := start(t, Config{Password: "pw"}).dial(), realRedis(t, "--requirepass", "pw")
	for _, line := range []string{
		"GET k", "GET", "NOSUCH 'a b' \"\\x41\\n\"", "HELLO", "HELLO x", "HELLO 1", "HELLO 3 AUTH default", "HELLO 3 AUTH default no",
		"AUTH no", "AUTH a b c", "AUTH other pw", "AUTH default pw", "HELLO 2 SETNAME 'a b'", "CLIENT", "CLIENT ID 1",
		"COMMAND GETKEYS del a b", "COMMAND GETKEYS ping x", "COMMAND GETKEYS nosuch x", "COMMAND GETKEYS get a b",
		"INFO nosuch", "RESET", "PING", "GET 'k",
	} {
		ours.send(line + "\r\n")
		theirs.send(line + "\r\n")
		if got, want := ours.next(), theirs.next(); got != want {
			t.Errorf("%s:\n ours %q\nRedis %q", line, got, want)
		}
	}
}
