package resp

import (
	"slices"
	"strconv"

	"github.com/chordal/chordal/internal/kv"
)

// scanCount replaces Redis's default of 10: a page costs a round of consensus.
const scanCount = 100

// wholeRing returns a client for a command that covers many shards, once the
// commands before it have run.
func (c *conn) wholeRing() kv.Client {
	c.reply()
	return kv.Client{Backend: c.server.config.Backend, Account: c.account}
}

// ownShare is wholeRing for commands that cluster clients send to every node,
// and add up. Unless the command goes on with a scan, it may be refused.
func (c *conn) ownShare(starting bool) (client kv.Client, ok bool) {
	client = c.wholeRing()
	if cluster := c.server.config.Cluster; cluster != nil {
		client.Only = cluster.Leads
		return client, !starting || c.allReachable()
	}
	return client, true
}

// page returns the keys of one page, and leaves c.held covering them.
func (c *conn) page(client kv.Client, q kv.Query) (kv.Page, error) {
	page, err := client.Scan(c.ctx, q)
	c.held += (&kv.Result{Entries: page.Entries}).Size()
	if len(q.Match) == 0 { // to the store that is no pattern; to Redis, the empty one
		page.Entries = slices.DeleteFunc(page.Entries, func(e kv.Entry) bool { return len(e.Key) > 0 })
	}
	return page, err
}

func (c *conn) scan(args [][]byte) {
	cursor, err := strconv.ParseUint(string(args[1][:min(len(args[1]), 32)]), 10, 64)
	if err != nil {
		c.failWith(kv.BadCursor)
		return
	}
	q, strings := kv.Query{Cursor: cursor, Match: []byte("*"), Count: scanCount}, true
	for option := range slices.Chunk(args[2:], 2) {
		valid := len(option) == 2
		switch {
		case !valid:
		case is(option[0], "match"):
			q.Match = option[1]
		case is(option[0], "type"):
			strings = is(option[1], "string")
		case is(option[0], "count"):
			n, ok := c.integer(option[1])
			if !ok {
				return
			}
			q.Count, valid = int(min(n, 1<<30)), n > 0
		default:
			valid = false
		}
		if !valid {
			c.fail(errSyntax)
			return
		}
	}
	var page kv.Page
	if strings { // no key has another type
		client, ok := c.ownShare(cursor == 0)
		if !ok {
			return
		}
		if page, err = c.page(client, q); err != nil {
			c.failWith(err)
			return
		}
	}
	w := c.reply()
	w.array(2)
	w.text(strconv.FormatUint(page.Cursor, 10))
	w.array(len(page.Entries))
	for _, entry := range page.Entries {
		w.bulk(entry.Key)
	}
}

// keys keeps its reply encoded, page by page, until it knows the count.
func (c *conn) keys(args [][]byte) {
	client, ok := c.ownShare(true)
	if !ok {
		return
	}
	var pages [][]byte
	count, size := 0, 0
	for q := (kv.Query{Match: args[1], Count: 1 << 30}); ; {
		page, err := c.page(client, q)
		if err != nil {
			c.failWith(err)
			return
		}
		var encoded []byte
		for _, entry := range page.Entries {
			encoded = appendBulk(encoded, entry.Key)
		}
		if count, size = count+len(page.Entries), size+len(encoded); size > kv.MaxResult {
			c.fail("ERR " + kv.ResultTooLarge.Error() + "; use SCAN")
			return
		}
		pages = append(pages, encoded)
		c.hold(size)
		if q.Cursor = page.Cursor; q.Cursor == 0 {
			break
		}
	}
	c.out.array(count)
	for _, encoded := range pages {
		c.out.encoded(encoded)
	}
}

func (c *conn) dbsize([][]byte) {
	client, ok := c.ownShare(true)
	if !ok {
		return
	}
	if n, err := client.Count(c.ctx); err != nil {
		c.failWith(err)
	} else {
		c.out.integer(n)
	}
}

func (c *conn) flushall(args [][]byte) {
	if len(args) > 2 || len(args) == 2 && !is(args[1], "sync") && !is(args[1], "async") {
		c.fail(errSyntax)
	} else if err := c.wholeRing().Clear(c.ctx); err != nil {
		c.failWith(err)
	} else {
		c.out.ok()
	}
}
