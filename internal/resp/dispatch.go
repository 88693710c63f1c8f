package resp

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/metrics"
)

const (
	errSyntax     = "ERR syntax error"
	errNotInteger = "ERR value is not an integer or out of range"
)

// command is an entry in the table. Its name, arity, flags and keys are as
// Redis reports them: cluster clients route by them.
type command struct {
	name  string
	arity int // the number of arguments with the name, or if negative the least
	flags string
	keys  keyRange
	run   func(c *conn, args [][]byte)

	requests [outcomes]func() prometheus.Counter
	seconds  func() prometheus.Observer
}

// keyRange says which arguments are keys. A negative last counts from the end.
type keyRange struct{ first, last, step int }

func fits(arity, args int) bool { return args == arity || arity < 0 && args >= -arity }

func (c *conn) dispatch(args [][]byte) {
	var lower [16]byte
	name := lower[:copy(lower[:], args[0])]
	for i, b := range name {
		name[i] = toLower(b)
	}
	cmd := c.server.commands[string(name)] // no name is as long as lower
	c.command, c.queued, c.outcome = cmd, false, served
	switch {
	case cmd == nil:
		c.command = c.server.unknown
		c.fail(unknownCommand(args))
	case cmd.name == "exec" && len(args) > 1:
		c.refusing = false
		c.fail("EXECABORT Transaction discarded because of: wrong number of arguments for 'exec' command")
	case !fits(cmd.arity, len(args)):
		c.failArity(cmd.name)
	case c.in.stranger && !strings.Contains(cmd.flags, "no_auth"):
		c.fail("NOAUTH Authentication required.")
	case c.refusing && !endsTransaction(cmd.name):
		c.fail("ERR not run, because MULTI is not supported; send DISCARD to go on")
	default:
		cmd.run(c, args)
	}
	if !c.queued {
		c.command.observe(c.outcome, time.Since(c.arrived))
	}
	if c.in.stranger {
		c.strikes++
		c.quitting = c.quitting || c.strikes >= strangerCommands
	}
}

func toLower(b byte) byte {
	if 'A' <= b && b <= 'Z' {
		return b + 'a' - 'A'
	}
	return b
}

// is reports whether arg spells the lower-case word, in any case of ASCII.
func is(arg []byte, word string) bool {
	if len(arg) != len(word) {
		return false
	}
	for i, b := range arg {
		if toLower(b) != word[i] {
			return false
		}
	}
	return true
}

// quote returns at most n bytes of arg for an error message, as C would print them.
func quote(arg []byte, n int) string {
	text, _, _ := strings.Cut(string(arg[:min(n, len(arg))]), "\x00")
	return text
}

func unknownCommand(args [][]byte) string {
	shown := ""
	for i := 1; i < len(args) && len(shown) < 128; i++ {
		shown += "'" + quote(args[i], 128-len(shown)) + "' "
	}
	return fmt.Sprintf("ERR unknown command '%s', with args beginning with: %s", quote(args[0], 128), shown)
}

func (c *conn) failArity(name string) {
	c.fail("ERR wrong number of arguments for '" + name + "' command")
}

// integer parses an argument, or answers that it cannot.
func (c *conn) integer(arg []byte) (int64, bool) {
	n, ok := kv.ParseInt(arg)
	if !ok {
		c.fail(errNotInteger)
	}
	return n, ok
}

// subcommand is an entry in the table of CLIENT, CLUSTER and the like.
type subcommand struct {
	usage string // starts with its name
	arity int
	run   func(c *conn, args [][]byte)
}

func (c *conn) runSubcommand(args [][]byte, table []subcommand) {
	for _, sub := range table {
		name, _, _ := strings.Cut(strings.ToLower(sub.usage), " ")
		if !is(args[1], name) {
			continue
		}
		if fits(sub.arity, len(args)) {
			sub.run(c, args)
		} else {
			c.failArity(c.command.name + "|" + name)
		}
		return
	}
	parent := strings.ToUpper(c.command.name)
	if !is(args[1], "help") {
		c.fail(fmt.Sprintf("ERR unknown subcommand '%s'. Try %s HELP.", quote(args[1], 128), parent))
		return
	}
	w := c.reply()
	w.array(len(table))
	for _, sub := range table {
		w.status(parent + " " + sub.usage)
	}
}

func (c *conn) failWith(err error) {
	message, result := c.describe(c.command, err)
	c.fail(message)
	c.outcome = result
}

// describe words an error from the store.
//
// The plain port never uses a code that clients resend on. When the first reply
// to a pipeline has one, go-redis resends all of it, with the commands that ran.
// Cluster clients resend command by command, and only CLUSTERDOWN's.
func (c *conn) describe(cmd *command, err error) (string, outcome) {
	switch {
	case errors.Is(err, kv.ErrUnknown) && strings.Contains(cmd.flags, "write"):
		return "UNKNOWN the write may or may not happen: " + err.Error(), unknown
	case errors.Is(err, kv.BadExpiry):
		return "ERR invalid expire time in '" + cmd.name + "' command", failed
	case !errors.Is(err, kv.ErrUnavailable) && !errors.Is(err, kv.ErrUnknown):
		return "ERR " + err.Error(), failed
	case c.server.config.Cluster != nil:
		return "CLUSTERDOWN nothing was changed: " + err.Error(), unavailable
	default:
		return "UNAVAILABLE nothing was changed: " + err.Error(), unavailable
	}
}

type outcome uint8

const (
	served outcome = iota
	failed
	unavailable
	unknown
	outcomes
)

// instrument finds the command's series once each, when first used.
func (cmd *command) instrument(m *metrics.Metrics) {
	for o, label := range [outcomes]string{"ok", "error", "unavailable", "unknown"} {
		cmd.requests[o] = sync.OnceValue(func() prometheus.Counter {
			return m.Requests.WithLabelValues("redis", cmd.name, label)
		})
	}
	cmd.seconds = sync.OnceValue(func() prometheus.Observer { return m.RequestSeconds.WithLabelValues("redis", cmd.name) })
}

func (cmd *command) observe(o outcome, took time.Duration) {
	cmd.requests[o]().Inc()
	cmd.seconds().Observe(took.Seconds())
}
