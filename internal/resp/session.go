package resp

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/chordal/chordal/internal/kv"
)

const maxName = 256

// awaitAuth makes the client a stranger, if there is a password.
func (c *conn) awaitAuth() {
	if c.in.stranger = c.server.config.Password != ""; c.in.stranger && c.authTimer == nil {
		c.authTimer = time.AfterFunc(c.server.bounds.authTime, c.abort)
	}
}

// authenticate admits the client, or answers that it cannot.
func (c *conn) authenticate(user, password []byte) bool {
	// Digests, so that the time depends on neither the password's bytes nor its length.
	digest := sha256.Sum256(password)
	right := subtle.ConstantTimeCompare(digest[:], c.server.password[:]) == 1 || c.server.config.Password == ""
	if !right || string(user) != "default" {
		c.fail("WRONGPASS invalid username-password pair or user is disabled.")
		return false
	}
	if c.authTimer != nil {
		c.authTimer.Stop()
	}
	c.in.stranger, c.strikes, c.authTimer = false, 0, nil
	return true
}

func (c *conn) auth(args [][]byte) {
	user := []byte("default")
	if len(args) == 3 {
		user = args[1]
	}
	switch {
	case len(args) > 3:
		c.fail(errSyntax)
	case len(args) == 2 && c.server.config.Password == "":
		c.fail("ERR AUTH <password> called without any password configured for the default user. " +
			"Are you sure your configuration is correct?")
	case c.authenticate(user, args[len(args)-1]):
		c.reply().ok()
	}
}

func (c *conn) hello(args [][]byte) {
	protocol := int64(c.out.protocol)
	if len(args) > 1 {
		var ok bool
		if protocol, ok = kv.ParseInt(args[1]); !ok {
			c.fail("ERR Protocol version is not an integer or out of range")
			return
		} else if protocol != 2 && protocol != 3 {
			c.fail("NOPROTO unsupported protocol version")
			return
		}
	}
	var credentials, name [][]byte
	for rest := args[min(2, len(args)):]; len(rest) > 0; {
		switch {
		case is(rest[0], "auth") && len(rest) > 2:
			credentials, rest = rest[1:3], rest[3:]
		case is(rest[0], "setname") && len(rest) > 1:
			name, rest = rest[1:2], rest[2:]
		default:
			c.fail("ERR Syntax error in HELLO option '" + quote(rest[0], 128) + "'")
			return
		}
	}
	switch {
	case credentials != nil && !c.authenticate(credentials[0], credentials[1]):
	case c.in.stranger:
		c.fail("NOAUTH HELLO must be called with the client already authenticated, otherwise the " +
			"HELLO AUTH <user> <pass> option can be used to authenticate the client and " +
			"select the RESP protocol version at the same time")
	case name == nil || c.rename(name[0]):
		w := c.reply()
		w.protocol = int(protocol)
		w.fields(1, "server", "redis", "version", redisVersion, "proto", w.protocol, "id", int(c.id),
			"mode", c.server.mode(), "role", "master")
		w.text("modules")
		w.array(0)
	}
}

// rename names the client, or answers that it cannot.
func (c *conn) rename(name []byte) bool {
	switch {
	case bytes.ContainsFunc(name, func(r rune) bool { return r < '!' || r > '~' }):
		c.fail("ERR Client names cannot contain spaces, newlines or special characters.")
	case len(name) > maxName:
		c.fail(fmt.Sprintf("ERR client name exceeds the limit of %d bytes", maxName))
	default:
		c.server.mu.Lock()
		defer c.server.mu.Unlock()
		c.name = string(name)
		return true
	}
	return false
}

func (c *conn) client(args [][]byte) {
	c.runSubcommand(args, []subcommand{
		{"GETNAME", 2, func(c *conn, _ [][]byte) { c.reply().bulkOrNull([]byte(c.name), c.name != "") }},
		{"ID", 2, func(c *conn, _ [][]byte) { c.reply().integer(c.id) }},
		{"INFO", 2, func(c *conn, _ [][]byte) { c.reply().page(c.summary()) }},
		{"LIST", 2, (*conn).clientList},
		{"SETNAME name", 3, func(c *conn, args [][]byte) {
			if c.rename(args[2]) {
				c.reply().ok()
			}
		}},
	})
}

// summary is the client's line in CLIENT LIST. Other goroutines call it under server.mu.
func (c *conn) summary() string {
	return fmt.Sprintf("id=%d addr=%s laddr=%s name=%s age=%d flags=N db=0 user=default\n",
		c.id, c.socket.RemoteAddr(), c.socket.LocalAddr(), c.name, time.Since(c.since)/time.Second)
}

func (c *conn) clientList([][]byte) {
	type row struct {
		id   int64
		text string
	}
	var rows []row
	c.server.eachConn(func(other *conn) { rows = append(rows, row{other.id, other.summary()}) })
	slices.SortFunc(rows, func(a, b row) int { return cmp.Compare(a.id, b.id) })
	var list strings.Builder
	for _, r := range rows {
		list.WriteString(r.text)
	}
	c.reply().page(list.String())
}

// ping is PING and ECHO.
func (c *conn) ping(args [][]byte) {
	switch len(args) {
	case 1:
		c.reply().raw("+PONG\r\n")
	case 2:
		c.reply().bulk(args[1])
	default:
		c.failArity("ping")
	}
}

func (c *conn) selectDB(args [][]byte) {
	switch db, ok := c.integer(args[1]); {
	case !ok:
	case db != 0:
		c.fail("ERR DB index is out of range")
	default:
		c.reply().ok()
	}
}

func (c *conn) time([][]byte) {
	w, now := c.reply(), time.Now()
	w.array(2)
	w.text(strconv.FormatInt(now.Unix(), 10))
	w.text(strconv.Itoa(now.Nanosecond() / 1000))
}

func (c *conn) quit([][]byte) {
	c.reply().ok()
	c.quitting = true
}

func (c *conn) reset([][]byte) {
	c.reply().status("RESET")
	c.rename(nil)
	c.out.protocol, c.refusing = 2, false
	c.awaitAuth()
}

// multi refuses a transaction. Clients send its commands without waiting to
// hear that, so they are refused too, up to its end.
func (c *conn) multi([][]byte) {
	c.fail("ERR MULTI is not supported: nothing will run until EXEC or DISCARD. Use a pipeline without a transaction")
	c.refusing = true
}

func endsTransaction(name string) bool {
	return name == "exec" || name == "discard" || name == "reset" || name == "quit"
}

// endMulti is EXEC and DISCARD.
func (c *conn) endMulti([][]byte) {
	switch {
	case !c.refusing:
		c.fail("ERR " + strings.ToUpper(c.command.name) + " without MULTI")
	case c.command.name == "exec":
		c.fail("EXECABORT Transaction discarded because MULTI is not supported.")
	default:
		c.reply().ok()
	}
	c.refusing = false
}
