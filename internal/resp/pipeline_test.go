package resp

import (
	"crypto/tls"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/redis/go-redis/v9"

	"github.com/chordal/chordal/internal/keyspace"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/kv/kvtest"
)

type (
	runFunc  = func() ([]kv.Result, error)
	doneFunc = func([]kv.Result, error)
)

func shardOf(key string) int { return keyspace.Layout{Bits: 6}.ShardOf([]byte(key)) }

// failShard makes the key's shard fail with err.
func failShard(store *kvtest.Backend, key string, err error) {
	store.Intercept(func(shard int, _ []kv.Op, run runFunc, done doneFunc) {
		if shard == shardOf(key) {
			done(nil, fmt.Errorf("%w: no majority", err))
		} else {
			done(run())
		}
	})
}

func TestPipelineIsOneRequestPerShardSideBySide(t *testing.T) {
	f := start(t, Config{})
	var held []func()
	var sizes []int
	f.store.Intercept(func(_ int, ops []kv.Op, run runFunc, done doneFunc) {
		sizes = append(sizes, len(ops))
		if held = append(held, func() { done(run()) }); len(held) == 2 { // neither is answered alone
			held[1]()
			held[0]()
		}
	})
	c := f.dial()
	c.send("INCR a\r\nINCR b\r\nINCR a\r\nMGET b a\r\nINCR a\r\n")
	c.expect(":1", ":1", ":2", "*2 $1 1 $1 2", ":3")
	f.Close()
	if fmt.Sprint(sizes) != "[4 2]" {
		t.Errorf("requests of %v ops, want [4 2]", sizes)
	}
}

// Shards answer late, in any order, and run only part of each request; values
// outgrow the room that they are offered. The replies must be those of a map.
func TestPipelineKeepsItsOrder(t *testing.T) {
	for seed := range uint64(6) {
		store, random := kvtest.New(), rand.New(rand.NewPCG(seed, 0))
		f := start(t, Config{Backend: &unruly{Backend: store, t: t, random: rand.New(rand.NewPCG(seed, 1))}})
		model := map[string]string{}
		show := func(key string) string {
			if value, ok := model[key]; ok {
				return bulk(value)
			}
			return "$-1"
		}
		var requests strings.Builder
		var wants []string
		for i := range 1500 {
			k, other := strconv.Itoa(random.IntN(8)), strconv.Itoa(random.IntN(8))
			value := strconv.Itoa(i) + strings.Repeat("x", 1<<random.IntN(3+3*int(seed)))
			var args []string
			var want string
			switch random.IntN(13) / 2 {
			case 0:
				args, want = []string{"GET", k}, show(k)
			case 1:
				args, want = []string{"GETSET", k, value}, show(k)
				model[k] = value
			case 2:
				model[k] += value
				args, want = []string{"APPEND", k, value}, ":"+strconv.Itoa(len(model[k]))
			case 3:
				args, want = []string{"MGET", k, other, k}, "*3 "+show(k)+" "+show(other)+" "+show(k)
			case 4:
				args, want = []string{"MSET", k, "first", other, value}, "+OK"
				model[k], model[other] = "first", value
			case 5:
				args, want = []string{"GETDEL", k}, show(k)
				delete(model, k)
			default:
				args, want = []string{"ECHO", value}, bulk(value)
				if i%10 == 0 {
					args, want = []string{"DBSIZE"}, ":"+strconv.Itoa(len(model))
				}
			}
			requests.WriteString(encode(args...))
			wants = append(wants, want)
		}
		c := f.dial()
		c.send(requests.String())
		c.expect(wants...)
	}
}

type unruly struct {
	kv.Backend
	t      *testing.T
	mu     sync.Mutex
	random *rand.Rand
	busy   [64]atomic.Bool
}

func (u *unruly) Submit(shard int, ops []kv.Op, done doneFunc) {
	if u.busy[shard].Swap(true) {
		u.t.Errorf("two requests in flight for shard %d", shard)
	}
	u.mu.Lock()
	ops = ops[:1+u.random.IntN(len(ops))]
	u.mu.Unlock()
	go u.Backend.Submit(shard, ops, func(results []kv.Result, err error) {
		u.busy[shard].Store(false)
		done(results, err)
	})
}

// cramped shrinks its sockets' buffers, so that tests fill them soon.
type cramped struct{ net.Listener }

func (l cramped) Accept() (net.Conn, error) {
	socket, err := l.Listener.Accept()
	if err == nil {
		cramp(socket)
	}
	return socket, err
}

func cramp(socket net.Conn) {
	_ = socket.(*net.TCPConn).SetReadBuffer(128 << 10)
	_ = socket.(*net.TCPConn).SetWriteBuffer(128 << 10)
}

func TestClientMayWriteEverythingBeforeItReads(t *testing.T) {
	web := httptest.NewUnstartedServer(nil) // for its certificate
	web.StartTLS()
	web.Close()
	for _, secure := range []bool{false, true} {
		var listener net.Listener = cramped{listen(t)}
		if secure {
			listener = tls.NewListener(listener, web.TLS)
		}
		c := startOn(t, listener, Config{}, func(s *Server) { s.bounds.backlog = 256 << 10 }).dial()
		cramp(c.Conn)
		if secure {
			c = wrap(t, tls.Client(c.Conn, &tls.Config{InsecureSkipVerify: true}))
		}
		const commands = 8000
		value := func(i int) string { return fmt.Sprintf("%01000d", i) }
		var requests strings.Builder
		for i := range commands {
			requests.WriteString(encode("GETSET", "k", value(i+1)))
		}
		c.play("SET k " + value(0) + " => +OK")
		c.send(requests.String())
		for i := range commands {
			c.expect(bulk(value(i)))
		}
		c.play("PING => +PONG")
	}
}

func TestClientThatNeverReadsHurtsOnlyItself(t *testing.T) {
	f := startOn(t, cramped{listen(t)}, Config{}, func(s *Server) {
		s.bounds.backlog, s.bounds.readAhead, s.bounds.stall = 256<<10, 256<<10, 50*time.Millisecond
	})
	deaf, other := f.dial(), f.dial()
	cramp(deaf.Conn)
	request, sent := []byte(encode("ECHO", strings.Repeat("x", 10_000))), 0
	for _, err := deaf.Write(request); err == nil; _, err = deaf.Write(request) {
		if sent += len(request); sent > 8<<20 {
			t.Fatal("the server buffers without bound")
		}
		other.play("PING => +PONG")
	}
	eventually(t, "it is dropped", func() bool { return strings.Count(other.do("CLIENT", "LIST"), "id=") == 1 })
}

func TestErrorsSayWhetherTheWriteMayHaveHappened(t *testing.T) {
	f := start(t, Config{})
	c := f.dial()
	failShard(f.store, "a", kv.ErrUnavailable)
	c.play(`
		SET a 1 => -UNAVAILABLE nothing was changed: unavailable: no majority
		SET b 1 => +OK
		MSET a 1 {a}2 1 => -UNAVAILABLE ...
		MSET a 2 b 2 => -UNKNOWN ...
		DEL a c => -UNKNOWN ...
		MGET b a => -UNAVAILABLE ...
		GET b => $1 2
		DBSIZE => -UNAVAILABLE ...
		KEYS * => -UNAVAILABLE ...
		FLUSHALL => -UNKNOWN ...`)
	f.store.Fail(kv.ErrUnavailable)
	c.play("MSET a 1 b 1 => -UNAVAILABLE ...")
	failShard(f.store, "a", kv.ErrUnknown)
	c.send("INCR a\r\nGET a\r\nINCR n\r\n")
	c.expect("-UNKNOWN the write may or may not happen: outcome unknown: no majority", "-UNAVAILABLE ...", ":1")

	for labels, want := range map[[2]string]float64{{"set", "ok"}: 1, {"mset", "unavailable"}: 2, {"incr", "unknown"}: 1} {
		if got := count(t, f.config.Metrics.Requests.WithLabelValues("redis", labels[0], labels[1])); got != want {
			t.Errorf("%v counted %v times, want %v", labels, got, want)
		}
	}
}

func count(t *testing.T, counter prometheus.Counter) float64 {
	registry := prometheus.NewRegistry()
	registry.MustRegister(counter)
	families, err := registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	return families[0].GetMetric()[0].GetCounter().GetValue()
}

func TestGoRedisDoesNotResendAPipelineThatPartlyRan(t *testing.T) {
	f := start(t, Config{})
	failShard(f.store, "a", kv.ErrUnavailable)
	app := redis.NewClient(&redis.Options{Addr: f.addr})
	defer app.Close()
	_, err := app.Pipelined(t.Context(), func(p redis.Pipeliner) error {
		p.Incr(t.Context(), "a")
		p.Incr(t.Context(), "b")
		return nil
	})
	if n := app.Get(t.Context(), "b").Val(); err == nil || n != "1" {
		t.Errorf("b is %q after one INCR; error %v", n, err)
	}
}

func TestCloseAnswersWhatIsRunning(t *testing.T) {
	f := start(t, Config{})
	running := make(chan func(), 1)
	f.store.Intercept(func(_ int, _ []kv.Op, run runFunc, done doneFunc) { running <- func() { done(run()) } })
	idle, busy := f.dial(), f.dial()
	busy.send("INCR n\r\n")
	finish := <-running
	var closing sync.WaitGroup
	closing.Go(func() { f.Close() })
	idle.expectClosed()
	finish()
	busy.expect(":1")
	busy.expectClosed()
	closing.Wait()
}

func TestCloseDoesNotWaitForeverForAReader(t *testing.T) {
	f := startOn(t, cramped{listen(t)}, Config{}, func(s *Server) { s.bounds.grace, s.bounds.stall = time.Millisecond, time.Hour })
	c := f.dial()
	cramp(c.Conn)
	c.send(encode("ECHO", strings.Repeat("x", 4<<20)))
	if _, err := c.in.Peek(1); err != nil {
		t.Fatal(err)
	}
	f.Close()
	if _, err := readReply(c.in); err == nil {
		t.Error("the whole reply came after Close")
	}
}

func BenchmarkServer(b *testing.B) {
	for _, depth := range []int{1, 64} {
		b.Run(fmt.Sprint("pipeline=", depth), func(b *testing.B) {
			c := start(b, Config{Backend: instant{kvtest.New(), make([]kv.Result, kv.MaxOps)}}).dial()
			var request []byte
			for i := range depth {
				request = append(request, encode("SET", fmt.Sprint("key:", i), strings.Repeat("x", 256))...)
			}
			b.ReportAllocs()
			for b.Loop() {
				if _, err := c.Write(request); err != nil {
					b.Fatal(err)
				}
				if _, err := c.in.Discard(depth * len("+OK\r\n")); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// instant leaves only the server's own costs to measure.
type instant struct {
	kv.Backend
	results []kv.Result
}

func (i instant) Submit(_ int, ops []kv.Op, done doneFunc) { done(i.results[:len(ops)], nil) }
