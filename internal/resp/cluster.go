package resp

import (
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/report"
)

const errNoCluster = "ERR This instance has cluster support disabled on this port: " +
	"start every node with --cluster ADDR, and connect cluster clients there"

// redirect answers MOVED if the client could do better elsewhere. When in doubt
// it does not: any node can serve any key.
func (c *conn) redirect(shard int, key []byte) bool {
	cluster := c.server.config.Cluster
	if cluster == nil || cluster.Leads(shard) {
		return false
	}
	leaders := c.server.recentLeaders()
	if leaders == nil || leaders[shard].Self {
		return false
	}
	leader, ok := dialable(leaders[shard])
	if ok {
		c.fail(fmt.Sprintf("MOVED %d %s:%d", keyspace.Slot(key), leader.host, leader.port))
	}
	return ok
}

// allReachable reports whether asking every cluster port would cover every
// shard, and answers the client if not.
func (c *conn) allReachable() bool {
	leaders, err := c.server.leaders()
	for shard := 0; err == nil && shard < len(leaders); shard++ {
		if leader := leaders[shard]; leader.Node == "" {
			err = fmt.Errorf("%w: shard %d has no leader", kv.ErrUnavailable, shard)
		} else if _, ok := dialable(leader); !ok && !leader.Self {
			err = fmt.Errorf("keys would be missed: node %s leads shards, but has no --cluster address that clients can dial", leader.Node)
		}
	}
	if err != nil {
		c.failWith(err)
	}
	return err == nil
}

// master is a node as Redis Cluster would describe it.
type master struct {
	id    string
	host  string
	port  int
	self  bool
	slots [][2]int // first and last, in order
}

func dialable(e report.Endpoint) (master, bool) {
	host, portText, _ := net.SplitHostPort(e.Cluster)
	port, err := strconv.Atoi(portText)
	m := master{id: e.Node + strings.Repeat("0", max(0, 40-len(e.Node))), host: host, port: port, self: e.Self}
	return m, err == nil && host != "" && !net.ParseIP(host).IsUnspecified()
}

// masters returns this node, then the others that lead shards. Followers are not
// named: in Redis Cluster no master is also a replica. This node takes the slots
// that have no leader to dial, and forwards.
func (c *conn) masters() (masters []master, led int, err error) {
	leaders, err := c.server.leaders()
	if err != nil {
		return nil, 0, err
	}
	self := report.Endpoint{Self: true} // nameless, if it leads nothing
	if i := slices.IndexFunc(leaders, func(e report.Endpoint) bool { return e.Self }); i >= 0 {
		self = leaders[i]
	}
	me, ok := dialable(self)
	if !ok {
		self.Cluster = c.socket.LocalAddr().String()
		me, _ = dialable(self)
	}
	masters = []master{me}
	index, width := map[string]int{me.id: 0}, keyspace.Slots/len(leaders)
	for shard, leader := range leaders {
		if leader.Node != "" {
			led += width
		}
		m, ok := dialable(leader)
		if !ok {
			m = me
		}
		if _, seen := index[m.id]; !seen {
			index[m.id] = len(masters)
			masters = append(masters, m)
		}
		slots, first := &masters[index[m.id]].slots, shard*width
		if n := len(*slots); n > 0 && (*slots)[n-1][1] == first-1 {
			(*slots)[n-1][1] += width
		} else {
			*slots = append(*slots, [2]int{first, first + width - 1})
		}
	}
	return masters, led, nil
}

func (c *conn) cluster(args [][]byte) {
	if c.server.config.Cluster == nil && !is(args[1], "keyslot") {
		c.fail(errNoCluster)
		return
	}
	view := func(render func(w *writer, masters []master, led int)) func(*conn, [][]byte) {
		return func(c *conn, _ [][]byte) {
			if masters, led, err := c.masters(); err != nil {
				c.failWith(err)
			} else {
				render(c.reply(), masters, led)
			}
		}
	}
	c.runSubcommand(args, []subcommand{
		{"INFO", 2, view(renderClusterInfo)},
		{"KEYSLOT key", 3, func(c *conn, args [][]byte) { c.reply().integer(int64(keyspace.Slot(args[2]))) }},
		{"MYID", 2, view(func(w *writer, masters []master, _ int) { w.text(masters[0].id) })},
		{"NODES", 2, view(renderNodes)},
		{"SHARDS", 2, view(renderShards)},
		{"SLOTS", 2, view(renderSlots)},
	})
}

// clusterHint is READONLY and READWRITE, which permit stale reads and forbid them. Ours never are.
func (c *conn) clusterHint([][]byte) {
	if c.server.config.Cluster == nil {
		c.fail(errNoCluster)
	} else {
		c.reply().ok()
	}
}

func withSlots(masters []master) []master {
	if len(masters[0].slots) == 0 {
		return masters[1:]
	}
	return masters
}

// renderClusterInfo says ok while any shard has a leader, or clients would shun the rest too.
func renderClusterInfo(w *writer, masters []master, led int) {
	state := "ok"
	if led == 0 {
		state = "fail"
	}
	w.page(infoLines("cluster_state", state, "cluster_slots_assigned", keyspace.Slots, "cluster_slots_ok", led,
		"cluster_slots_pfail", 0, "cluster_slots_fail", keyspace.Slots-led,
		"cluster_known_nodes", len(masters), "cluster_size", len(withSlots(masters))))
}

func renderNodes(w *writer, masters []master, _ int) {
	var text strings.Builder
	for _, m := range masters {
		flags := "master"
		if m.self {
			flags = "myself,master"
		}
		fmt.Fprintf(&text, "%s %s:%d@0 %s - 0 0 0 connected", m.id, m.host, m.port, flags)
		for _, slots := range m.slots {
			fmt.Fprintf(&text, " %d-%d", slots[0], slots[1])
		}
		text.WriteByte('\n')
	}
	w.page(text.String())
}

func renderShards(w *writer, masters []master, _ int) {
	masters = withSlots(masters)
	w.array(len(masters))
	for _, m := range masters {
		w.pairs(2)
		w.text("slots")
		w.array(2 * len(m.slots))
		for _, slots := range m.slots {
			w.integer(int64(slots[0]))
			w.integer(int64(slots[1]))
		}
		w.text("nodes")
		w.array(1)
		w.fields(0, "id", m.id, "port", m.port, "ip", m.host, "endpoint", m.host,
			"role", "master", "replication-offset", 0, "health", "online")
	}
}

func renderSlots(w *writer, masters []master, _ int) {
	type span struct {
		slots  [2]int
		master *master
	}
	var spans []span
	for i := range masters {
		for _, slots := range masters[i].slots {
			spans = append(spans, span{slots, &masters[i]})
		}
	}
	slices.SortFunc(spans, func(a, b span) int { return a.slots[0] - b.slots[0] })
	w.array(len(spans))
	for _, s := range spans {
		w.array(3)
		w.integer(int64(s.slots[0]))
		w.integer(int64(s.slots[1]))
		w.array(4)
		w.text(s.master.host)
		w.integer(int64(s.master.port))
		w.text(s.master.id)
		w.pairs(0)
	}
}
