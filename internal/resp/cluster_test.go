package resp

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/kv/kvtest"
	"github.com/chordal/chordal/internal/report"
)

// ringOfTwo is one node's view. The first node leads the shards below 32+shift.
type ringOfTwo struct {
	self, other string
	second      bool
	shift       atomic.Int64
	leaderless  bool // the last shard is
}

func (r *ringOfTwo) Leads(shard int) bool { return (int64(shard) >= 32+r.shift.Load()) == r.second }

func (r *ringOfTwo) Routes(context.Context) (routes []report.Route, _ error) {
	self := report.Endpoint{Node: "aaaaaaaaaaaaaaaa", Cluster: r.self, Self: true}
	other := report.Endpoint{Node: "bbbbbbbbbbbbbbbb", Cluster: r.other}
	if r.second {
		self.Node, other.Node = other.Node, self.Node
	}
	for shard := range 64 {
		nodes := []report.Endpoint{other, self}
		if r.Leads(shard) {
			nodes = []report.Endpoint{self, other}
		} else if r.leaderless && shard == 63 {
			nodes = nil
		}
		routes = append(routes, report.Route{Shard: shard, Nodes: nodes})
	}
	return routes, nil
}

func TestClusterPort(t *testing.T) {
	f := start(t, Config{Cluster: &ringOfTwo{self: "127.0.0.1:1", other: "[::1]:2"}})
	a, b := "aaaaaaaaaaaaaaaa"+strings.Repeat("0", 24), "bbbbbbbbbbbbbbbb"+strings.Repeat("0", 24)
	c := f.dial()
	c.play(`
		CLUSTER SLOTS => *2 *3 :0 :8191 *4 $9 127.0.0.1 :1 $40 ` + a + ` *0 *3 :8192 :16383 *4 $3 ::1 :2 $40 ` + b + ` *0
		CLUSTER SHARDS => *2 *4 $5 slots *2 :0 :8191 $5 nodes *1 *14 $2 id $40 ` + a + ` $4 port :1 ...
		CLUSTER KEYSLOT {foo}x => :12182
		SET bar 1 => +OK
		SET foo 1 => -MOVED 12182 ::1:2
		MGET foo {foo}x => -MOVED 12182 ::1:2
		MSET foo 1 bar 2 => +OK
		KEYS * => *1 $3 bar
		SCAN 0 => *2 $1 0 *1 $3 bar
		DBSIZE => :1
		READONLY => +OK`)
	want := bulk(a + " 127.0.0.1:1@0 myself,master - 0 0 0 connected 0-8191\n" + b + " ::1:2@0 master - 0 0 0 connected 8192-16383\n")
	if got := c.do("CLUSTER", "NODES"); got != want {
		t.Errorf("CLUSTER NODES: %q", got)
	}
	if got := c.do("CLUSTER", "INFO"); !strings.Contains(got, "cluster_state:ok\r\n") {
		t.Errorf("CLUSTER INFO: %q", got)
	}
	failShard(f.store, "bar", kv.ErrUnavailable)
	c.play("SET bar 1 => -CLUSTERDOWN ...\nMSET foo 1 bar 1 => -UNKNOWN ...")
	failShard(f.store, "bar", kv.ErrUnknown)
	c.play("SET bar 1 => -UNKNOWN ...")
}

func TestClusterPortNeverUndercountsInSilence(t *testing.T) {
	start(t, Config{Cluster: &ringOfTwo{self: "127.0.0.1:1"}}).dial().play(`
		CLUSTER SLOTS => *1 *3 :0 :16383 *4 $9 127.0.0.1 :1 ...
		SET foo 1 => +OK
		DBSIZE => -ERR keys would be missed: node bbbbbbbbbbbbbbbb leads shards, but has no --cluster ...`)
	start(t, Config{Cluster: &ringOfTwo{self: "127.0.0.1:1", other: "127.0.0.1:2", leaderless: true}}).dial().play(`
		SCAN 0 => -CLUSTERDOWN nothing was changed: unavailable: shard 63 has no leader`)
}

// stuck is a ring whose routes take until released.
type stuck struct {
	*ringOfTwo
	released chan struct{}
}

func (s stuck) Routes(ctx context.Context) ([]report.Route, error) {
	<-s.released
	return s.ringOfTwo.Routes(ctx)
}

func TestCommandsDoNotWaitForSlowRoutes(t *testing.T) {
	ring := stuck{&ringOfTwo{self: "127.0.0.1:1", other: "127.0.0.1:2"}, make(chan struct{})}
	c := start(t, Config{Cluster: ring}).dial()
	defer close(ring.released)
	c.play("INCR foo => :1")
}

func TestPlainPortTurnsClusterClientsAway(t *testing.T) {
	f := start(t, Config{})
	f.dial().play("CLUSTER KEYSLOT foo => :12182")
	app := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{f.addr}})
	defer app.Close()
	if err := app.Set(t.Context(), "k", "v", 0).Err(); err == nil || !strings.Contains(err.Error(), "--cluster") {
		t.Errorf("got %v, want an error that names the flag", err)
	}
}

func TestGoRedisClusterCountsEachKeyOnce(t *testing.T) {
	store, first, second := kvtest.New(), listen(t), listen(t)
	views := []*ringOfTwo{
		{self: first.Addr().String(), other: second.Addr().String()},
		{self: second.Addr().String(), other: first.Addr().String(), second: true},
	}
	startOn(t, first, Config{Backend: store, Cluster: views[0]})
	startOn(t, second, Config{Backend: store, Cluster: views[1]})
	ctx, app := t.Context(), redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{views[0].self}})
	defer app.Close()
	const keys = 200
	for round := int64(1); round <= 2; round++ {
		for i := range keys {
			if n, err := app.Incr(ctx, strconv.Itoa(i)).Result(); err != nil || n != round {
				t.Fatalf("INCR %d: %d, %v; want %d", i, n, err, round)
			}
		}
		var scanned atomic.Int64
		err := app.ForEachMaster(ctx, func(ctx context.Context, node *redis.Client) error {
			it := node.Scan(ctx, 0, "", 7).Iterator()
			for range it.Vals(ctx) {
				scanned.Add(1)
			}
			return it.Err()
		})
		if got := fmt.Sprint(scanned.Load(), app.DBSize(ctx).Val(), err); got != "200 200 <nil>" {
			t.Fatalf("scanned, counted and failed: %s", got)
		}
		for _, view := range views {
			view.shift.Add(16)
		}
	}
}
