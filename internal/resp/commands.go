package resp

import (
	"maps"
	"slices"
	"strings"

	"github.com/chordal/chordal/internal/kv"
)

func commands() []*command {
	var (
		table   []*command
		none    = keyRange{}
		one     = keyRange{1, 1, 1}
		all     = keyRange{1, -1, 1}
		inPairs = keyRange{1, -1, 2}
	)
	add := func(name string, arity int, flags string, keys keyRange, run func(*conn, [][]byte)) {
		table = append(table, &command{name: name, arity: arity, flags: flags, keys: keys, run: run})
	}
	const (
		read    = "readonly fast"
		write   = "write fast"
		grow    = "write denyoom fast"
		store   = "write denyoom"
		anytime = "loading stale fast"
		open    = "noscript loading stale fast no_auth allow_busy"
		control = "noscript loading stale fast allow_busy"
	)

	add("get", 2, read, one, onKey(kv.Get, 0, renderValue))
	add("getdel", 2, write, one, onKey(kv.Delete, kv.Return, renderValue))
	add("getex", -2, write, one, (*conn).getex)
	add("getset", 3, grow, one, onKey(kv.Set, kv.Return, renderValue))
	add("set", -3, store, one, (*conn).set)
	add("setnx", 3, grow, one, onKey(kv.Set, kv.IfAbsent, renderMet))
	add("setex", 4, store, one, setWith(seconds))
	add("psetex", 4, store, one, setWith(milliseconds))
	add("delex", -2, write, one, (*conn).delex)
	add("mget", -2, read, all, onKeys(kv.GetMany, renderValues))
	add("mset", -3, store, inPairs, (*conn).mset)
	add("msetnx", -3, store, inPairs, (*conn).msetnx)
	add("append", 3, grow, one, onKey(kv.Append, 0, renderN))
	add("strlen", 2, read, one, onKey(kv.Stat, 0, renderN))
	add("getrange", 4, "readonly", one, (*conn).getrange)
	add("substr", 4, "readonly", one, (*conn).getrange)
	add("setrange", 4, store, one, (*conn).setrange)
	add("getbit", 3, read, one, (*conn).bit)
	add("setbit", 4, store, one, (*conn).bit)
	add("incr", 2, grow, one, increment(1))
	add("decr", 2, grow, one, increment(-1))
	add("incrby", 3, grow, one, increment(1))
	add("decrby", 3, grow, one, increment(-1))
	add("incrbyfloat", 3, grow, one, onKey(kv.IncrementFloat, 0, renderBulk))

	add("del", -2, "write", all, onKeys(kv.DeleteMany, renderN))
	add("unlink", -2, write, all, onKeys(kv.DeleteMany, renderN))
	add("exists", -2, read, all, onKeys(kv.Exists, renderN))
	add("touch", -2, read, all, onKeys(kv.Exists, renderN))
	add("type", 2, read, one, onKey(kv.Stat, 0, renderType))
	add("expire", -3, write, one, expire(seconds))
	add("pexpire", -3, write, one, expire(milliseconds))
	add("expireat", -3, write, one, expire(unixSeconds))
	add("pexpireat", -3, write, one, expire(unixMilliseconds))
	add("persist", 2, write, one, onKey(kv.Expire, kv.IfVolatile, renderChanged))
	add("ttl", 2, read, one, onKey(kv.Stat, 0, renderExpiry(seconds)))
	add("pttl", 2, read, one, onKey(kv.Stat, 0, renderExpiry(milliseconds)))
	add("expiretime", 2, read, one, onKey(kv.Stat, 0, renderExpiry(unixSeconds)))
	add("pexpiretime", 2, read, one, onKey(kv.Stat, 0, renderExpiry(unixMilliseconds)))

	add("scan", -2, "readonly", none, (*conn).scan)
	add("keys", 2, "readonly", none, (*conn).keys)
	add("dbsize", 1, read, none, (*conn).dbsize)
	add("flushdb", -1, "write", none, (*conn).flushall)
	add("flushall", -1, "write", none, (*conn).flushall)

	add("hello", -1, open, none, (*conn).hello)
	add("auth", -2, open, none, (*conn).auth)
	add("quit", -1, open, none, (*conn).quit)
	add("reset", 1, open, none, (*conn).reset)
	add("ping", -1, "fast", none, (*conn).ping)
	add("echo", 2, anytime, none, (*conn).ping)
	add("select", 2, anytime, none, (*conn).selectDB)
	add("time", 1, anytime, none, (*conn).time)
	add("client", -2, "", none, (*conn).client)
	add("command", -1, "loading stale", none, (*conn).describeCommands)
	add("config", -2, "", none, (*conn).config)
	add("info", -1, "loading stale", none, (*conn).info)
	add("multi", 1, control, none, (*conn).multi)
	add("exec", 1, "noscript loading stale skip_slowlog", none, (*conn).endMulti)
	add("discard", 1, control, none, (*conn).endMulti)

	add("cluster", -2, "", none, (*conn).cluster)
	add("readonly", 1, anytime, none, (*conn).clusterHint)
	add("readwrite", 1, anytime, none, (*conn).clusterHint)
	return table
}

// describeCommands is COMMAND.
func (c *conn) describeCommands(args [][]byte) {
	if len(args) == 1 {
		c.commandInfo(args)
		return
	}
	c.runSubcommand(args, []subcommand{
		{"COUNT", 2, func(c *conn, _ [][]byte) { c.reply().integer(int64(len(c.server.commands))) }},
		{"GETKEYS command [arg ...]", -3, (*conn).commandKeys},
		{"INFO [name ...]", -2, (*conn).commandInfo},
		{"LIST", 2, func(c *conn, _ [][]byte) {
			c.reply().array(len(c.server.commands))
			for _, name := range slices.Sorted(maps.Keys(c.server.commands)) {
				c.out.text(name)
			}
		}},
	})
}

func (s *Server) find(name []byte) *command {
	return s.commands[strings.ToLower(string(name[:min(len(name), 32)]))]
}

func (c *conn) commandInfo(args [][]byte) {
	names := args[min(2, len(args)):]
	if len(names) == 0 {
		for _, name := range slices.Sorted(maps.Keys(c.server.commands)) {
			names = append(slices.Clip(names), []byte(name))
		}
	}
	c.reply().array(len(names))
	for _, name := range names {
		cmd, w := c.server.find(name), c.reply()
		if cmd == nil {
			w.null()
			continue
		}
		w.array(10)
		w.text(cmd.name)
		w.integer(int64(cmd.arity))
		flags := strings.Fields(cmd.flags)
		w.set(len(flags))
		for _, flag := range flags {
			w.status(flag)
		}
		w.integer(int64(cmd.keys.first))
		w.integer(int64(cmd.keys.last))
		w.integer(int64(cmd.keys.step))
		for range 4 { // ACL categories, tips, key specifications, subcommands
			w.set(0)
		}
	}
}

func (c *conn) commandKeys(args [][]byte) {
	args = args[2:]
	switch cmd := c.server.find(args[0]); {
	case cmd == nil:
		c.fail("ERR Invalid command specified")
	case cmd.keys.first == 0:
		c.fail("ERR The command has no key arguments")
	case !fits(cmd.arity, len(args)):
		c.fail("ERR Invalid number of arguments specified for command")
	default:
		last := (cmd.keys.last + len(args)) % len(args)
		c.reply().array((last-cmd.keys.first)/cmd.keys.step + 1)
		for i := cmd.keys.first; i <= last; i += cmd.keys.step {
			c.out.bulk(args[i])
		}
	}
}
