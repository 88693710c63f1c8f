package resp

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/chordal/chordal/internal/kv"
)

// redisVersion is the Redis whose replies we give. Clients choose features by it.
const redisVersion = "7.0.15"

func (s *Server) mode() string {
	if s.config.Cluster != nil {
		return "cluster"
	}
	return "standalone"
}

func (c *conn) info(args [][]byte) {
	s := c.server
	s.mu.Lock()
	clients, accepted := len(s.conns), s.lastID
	s.mu.Unlock()
	_, port, _ := net.SplitHostPort(c.socket.LocalAddr().String())
	clustered := 0
	if s.config.Cluster != nil {
		clustered = 1
	}
	var sections []string
	section := func(title string, namesAndValues ...any) {
		asked := func(arg []byte) bool {
			return is(arg, strings.ToLower(title)) || is(arg, "default") || is(arg, "all") || is(arg, "everything")
		}
		if len(args) == 1 || slices.ContainsFunc(args[1:], asked) {
			sections = append(sections, "# "+title+"\r\n"+infoLines(namesAndValues...))
		}
	}
	section("Server", "redis_version", redisVersion, "chordal_version", s.config.Version, "redis_mode", s.mode(),
		"process_id", os.Getpid(), "tcp_port", port, "uptime_in_seconds", int64(time.Since(s.started).Seconds()))
	section("Clients", "connected_clients", clients, "maxclients", s.bounds.connections)
	section("Memory", "maxmemory", 0, "maxmemory_policy", "noeviction")
	section("Persistence", "loading", 0)
	section("Stats", "total_connections_received", accepted)
	section("Replication", "role", "master", "connected_slaves", 0)
	section("Cluster", "cluster_enabled", clustered)
	c.reply().page(strings.Join(sections, "\r\n"))
}

func infoLines(namesAndValues ...any) string {
	var lines strings.Builder
	for pair := range slices.Chunk(namesAndValues, 2) {
		fmt.Fprintf(&lines, "%v:%v\r\n", pair[0], pair[1])
	}
	return lines.String()
}

func (c *conn) config(args [][]byte) {
	c.runSubcommand(args, []subcommand{{"GET pattern [pattern ...]", -3, (*conn).configGet}})
}

// configGet gives the settings under which a Redis would be most like us.
func (c *conn) configGet(args [][]byte) {
	var found []any
	for _, setting := range [][2]string{
		{"appendfsync", "always"},
		{"appendonly", "yes"},
		{"databases", "1"},
		{"maxclients", strconv.Itoa(c.server.bounds.connections)},
		{"maxmemory", "0"},
		{"maxmemory-policy", "noeviction"},
		{"proto-max-bulk-len", strconv.Itoa(kv.MaxValue)},
		{"save", ""},
	} {
		if slices.ContainsFunc(args[2:], func(pattern []byte) bool {
			return len(pattern) <= kv.MaxPattern && kv.Match(bytes.ToLower(pattern), []byte(setting[0]))
		}) {
			found = append(found, setting[0], setting[1])
		}
	}
	c.reply().fields(0, found...)
}
