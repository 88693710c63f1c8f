//go:build system

package resp

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/chordal/chordal/internal/e2e"
	"github.com/chordal/chordal/internal/report"
)

func tool(t *testing.T, stdin string, command ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Dir, cmd.Stdin = "testdata/clients", strings.NewReader(stdin)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, out)
	}
	return string(out)
}

func needNodeModules(t *testing.T) {
	if _, err := os.Stat("testdata/clients/node_modules"); err != nil {
		tool(t, "", "npm", "ci", "--no-audit", "--no-fund", "--ignore-scripts")
	}
}

func TestSystemPlainClients(t *testing.T) {
	needNodeModules(t)
	ring := e2e.Launch(t, 3)
	addr := ring.Nodes[1].Redis
	host, port, _ := net.SplitHostPort(addr)

	t.Run("differential", func(t *testing.T) { compare(t, dial(t, addr), 1, 3000) })
	t.Run("go-redis", func(t *testing.T) {
		ctx, app := t.Context(), redis.NewClient(&redis.Options{Addr: addr})
		defer app.Close()
		got := fmt.Sprint(app.FlushAll(ctx).Val(), " ", app.SetNX(ctx, "lock", "me", time.Minute).Val(),
			app.SetIFEQ(ctx, "lock", "you", "me", 0).Val(), app.MGet(ctx, "lock", "none").Val(), app.DBSize(ctx).Val())
		if got != "OK trueOK[you <nil>] 1" {
			t.Error(got)
		}
		_, err := app.TxPipelined(ctx, func(p redis.Pipeliner) error { return p.Del(ctx, "lock").Err() })
		if err == nil || !strings.Contains(err.Error(), "MULTI is not supported") {
			t.Errorf("a transaction: %v", err)
		}
		// The pool must not hand out a connection that is still refusing, or has replies unread.
		if value, err := app.GetDel(ctx, "lock").Result(); value != "you" {
			t.Errorf("after a refused transaction: %q, %v", value, err)
		}
		if err := app.Get(ctx, "lock").Err(); !errors.Is(err, redis.Nil) {
			t.Errorf("a deleted key: %v", err)
		}
	})
	t.Run("redis-cli", func(t *testing.T) {
		var load strings.Builder
		for i := range 20_000 {
			load.WriteString(encode("SET", "cli:"+strconv.Itoa(i), "v"))
		}
		if out := tool(t, load.String(), "redis-cli", "-h", host, "-p", port, "--pipe"); !strings.Contains(out, "errors: 0, replies: 20000") {
			t.Error(out)
		}
		if out := tool(t, "", "redis-cli", "-h", host, "-p", port, "--scan", "--pattern", "cli:*"); strings.Count(out, "cli:") != 20_000 {
			t.Errorf("--scan printed %d keys", strings.Count(out, "cli:"))
		}
		if out := tool(t, "GET cli:7\nGET none\n", "redis-cli", "-h", host, "-p", port, "-3", "--no-raw"); out != "\"v\"\n(nil)\n" {
			t.Error(out)
		}
	})
	t.Run("redis-benchmark", func(t *testing.T) {
		out := tool(t, "", "redis-benchmark", "-h", host, "-p", port, "-q", "-n", "1000", "-t", "ping,set,get,incr,mset")
		if strings.Count(out, "requests per second") != 6 || strings.Contains(out, "WARNING") {
			t.Error(out)
		}
		dial(t, addr).play("GET counter:__rand_int__ => $4 1000")
	})
	for name, command := range map[string][]string{"redis-py": {"/usr/bin/python3", "plain.py"}, "npm": {"node", "plain.js"}} {
		t.Run(name, func(t *testing.T) {
			if out := tool(t, "", append(command, host, port)...); out != "ok\n" {
				t.Error(out)
			}
		})
	}
}

const clusterKeys = 500

// clusterClient writes every key and reads it back, then says how many keys the
// masters' scans and DBSIZEs add up to.
type clusterClient func(value string) (counts string)

func goRedisCluster(t *testing.T, addr string) clusterClient {
	ctx, app := t.Context(), redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{addr}})
	t.Cleanup(func() { app.Close() })
	return func(value string) string {
		for i := range clusterKeys {
			key := "key:" + strconv.Itoa(i)
			if err := app.Set(ctx, key, value, 0).Err(); err != nil {
				return fmt.Sprint("SET: ", err)
			}
			if got, err := app.Get(ctx, key).Result(); err != nil {
				return fmt.Sprint("GET: ", err)
			} else if got != value {
				t.Fatalf("%s is %q after writing %q", key, got, value)
			}
		}
		var scanned atomic.Int64
		if err := app.ForEachMaster(ctx, func(ctx context.Context, node *redis.Client) error {
			it := node.Scan(ctx, 0, "", 0).Iterator()
			for range it.Vals(ctx) {
				scanned.Add(1)
			}
			return it.Err()
		}); err != nil {
			return fmt.Sprint("SCAN: ", err)
		}
		return fmt.Sprint(scanned.Load(), app.DBSize(ctx).Val())
	}
}

func ioredisCluster(t *testing.T, addr string) clusterClient {
	host, port, _ := net.SplitHostPort(addr)
	cmd := exec.CommandContext(t.Context(), "node", "cluster.js", host, port, strconv.Itoa(clusterKeys))
	cmd.Dir, cmd.Stderr = "testdata/clients", t.Output()
	in, _ := cmd.StdinPipe()
	out, _ := cmd.StdoutPipe()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })
	lines := bufio.NewScanner(out)
	return func(value string) string {
		defer time.AfterFunc(patience, func() { _ = cmd.Process.Kill() }).Stop()
		if fmt.Fprintln(in, value); !lines.Scan() {
			t.Fatalf("ioredis ended in round %s", value)
		}
		return lines.Text()
	}
}

func TestSystemClientsFollowMovesAndFailovers(t *testing.T) {
	needNodeModules(t)
	ring := e2e.Launch(t, 3)
	clients := map[string]clusterClient{
		"go-redis": goRedisCluster(t, ring.Nodes[0].Cluster),
		"ioredis":  ioredisCluster(t, ring.Nodes[0].Cluster),
	}
	// The sums are exact only while no leader moves, and go-redis takes a while to drop a dead node.
	round := func(stage string) {
		for name, client := range clients {
			began, last := time.Now(), ""
			eventually(t, name+" counts each key once "+stage, func() bool {
				counts := client(name + " " + stage)
				if counts != last {
					t.Logf("%s, %s, at %v: %s", name, stage, time.Since(began).Round(time.Millisecond), counts)
				}
				last = counts
				return counts == fmt.Sprint(clusterKeys, clusterKeys)
			})
		}
	}
	round("at first")

	// Scans of a plain port, on the other hand, are exact whatever moves.
	ring.Join()
	plain := redis.NewClient(&redis.Options{Addr: ring.Nodes[0].Redis})
	defer plain.Close()
	scans := 0
	eventually(t, "shards have moved", func() bool {
		seen, it := map[string]int{}, plain.Scan(t.Context(), 0, "", 5).Iterator()
		for key := range it.Vals(t.Context()) {
			if seen[key]++; seen[key] > 1 {
				t.Fatalf("saw %s twice", key)
			}
		}
		if scans++; it.Err() != nil || len(seen) != clusterKeys {
			t.Fatalf("a scan saw %d keys while shards moved: %v", len(seen), it.Err())
		}
		survey, err := ring.Nodes[0].Survey()
		return err == nil && len(survey.Members) == 4 && survey.Verdict == report.Healthy && dial(t, ring.Nodes[3].Cluster).do("DBSIZE")[:2] > ":0"
	})
	t.Logf("%d scans while shards moved", scans)
	round("after a move")

	e2e.Kill(ring.Nodes[1])
	round("after a failover")
}
