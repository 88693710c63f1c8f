package chordal_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sync/errgroup"

	"github.com/chordal/chordal"
	"github.com/chordal/chordal/internal/certs"
)

// The ring that this package's tests and examples share, its first node, and
// the directory of its certificates.
var (
	certDir  string
	founders [3]*chordal.Store
	store    *chordal.Store
)

// TestMain also checks that closing every node leaves no goroutine.
func TestMain(m *testing.M) { goleak.VerifyTestMain(onARing{m}) }

type onARing struct{ *testing.M }

func (m onARing) Run() int {
	dir, err := os.MkdirTemp("", "chordal")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	certDir = dir
	if _, _, err := certs.Issue(dir, [][]string{{"127.0.0.1"}}); err != nil {
		log.Fatal(err)
	}
	var configs [len(founders)]chordal.Config
	var base []string
	for i := range configs {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			log.Fatal(err)
		}
		configs[i] = secured(certDir, chordal.Config{Dir: filepath.Join(dir, strconv.Itoa(i)), Listener: l, Shards: 4})
		base = append(base, " "+strings.Replace(l.Addr().String(), "127.0.0.1", "LocalHost", 1))
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	var opening errgroup.Group
	for i, config := range configs {
		config.Base = base
		opening.Go(func() (err error) {
			founders[i], err = chordal.Open(ctx, config)
			return err
		})
	}
	if err := opening.Wait(); err != nil {
		log.Fatal(err)
	}
	cancel() // which must not stop the nodes
	store = founders[0]
	status := m.M.Run()
	var closing errgroup.Group
	for _, founder := range founders {
		closing.Go(founder.Close)
	}
	if err := closing.Wait(); err != nil {
		log.Fatal(err)
	}
	return status
}

// secured turns on every port and every guard.
func secured(certDir string, c chordal.Config) chordal.Config {
	c.TLSCA, c.TLSCert, c.TLSKey = certDir+"/ca.crt", certDir+"/127.0.0.1.crt", certDir+"/127.0.0.1.key"
	c.Redis, c.HTTP, c.Password, c.TLSClients = "127.0.0.1:0", "127.0.0.1:0", "sesame", true
	return c
}

// succeed returns a call's result, as in succeed(store.Get(ctx, key))(t).
func succeed[T any](result T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return result
	}
}

func failure[T any](_ T, err error) error { return err }

func matches(t *testing.T, err error, targets ...error) {
	t.Helper()
	for _, target := range targets {
		if !errors.Is(err, target) {
			t.Errorf("got %v, want %v", err, target)
		}
	}
}

// scratch returns a prefix for keys that are deleted when the test ends.
func scratch(t *testing.T) string {
	t.Cleanup(func() {
		ctx := context.Background()
		for entry, err := range store.Scan(ctx, t.Name()+"*") {
			succeed(store.Delete(ctx, succeed(entry, err)(t).Key))(t)
		}
	})
	return t.Name()
}

func TestAVersionNeverRepeats(t *testing.T) {
	ctx, key := t.Context(), scratch(t)
	first := succeed(store.CompareAndSwap(ctx, key, 0, nil, 0))(t)
	matches(t, failure(store.CompareAndSwap(ctx, key, 0, nil, 0)), chordal.ErrConflict)
	matches(t, store.CompareAndDelete(ctx, key, 0), chordal.ErrConflict)
	matches(t, store.CompareAndDelete(ctx, key, first), nil)
	matches(t, failure(store.Get(ctx, key)), chordal.ErrNotFound)

	second := succeed(founders[1].Put(ctx, key, nil, 0))(t)
	if second <= first {
		t.Errorf("version %d came after %d", second, first)
	}
	matches(t, failure(store.CompareAndSwap(ctx, key, first, nil, 0)), chordal.ErrConflict)
	matches(t, store.CompareAndDelete(ctx, key, first), chordal.ErrConflict)
	if !succeed(store.Delete(ctx, key))(t) || succeed(store.Delete(ctx, key))(t) {
		t.Error("Delete misreports whether the key existed")
	}
}

func TestCallersOwnTheirBytes(t *testing.T) {
	ctx, key, value := t.Context(), scratch(t), []byte("a")
	succeed(store.Put(ctx, key, value, 0))(t)
	value[0] = 'x'
	for range 2 {
		for _, node := range founders {
			got := succeed(node.Get(ctx, key))(t).Value
			if string(got) != "a" {
				t.Fatalf("got %q", got)
			}
			got[0] = 'y'
		}
	}
}

func TestExpiry(t *testing.T) {
	ctx, key := t.Context(), scratch(t)
	matches(t, failure(store.Expire(ctx, key, time.Hour)), chordal.ErrNotFound)
	matches(t, failure(store.Put(ctx, key, nil, -time.Second)), chordal.ErrInvalid)
	succeed(store.Put(ctx, key, nil, time.Hour))(t)
	if left := succeed(store.TTL(ctx, key))(t); left.Round(time.Hour) != time.Hour {
		t.Errorf("%v left of an hour", left)
	}
	version := succeed(store.Expire(ctx, key, 0))(t)
	if e := succeed(store.Get(ctx, key))(t); e.Version != version || !e.ExpiresAt.IsZero() || succeed(store.TTL(ctx, key))(t) != 0 {
		t.Errorf("after removing the expiry at version %d: %+v", version, e)
	}
	succeed(store.Expire(ctx, key, time.Nanosecond))(t)
	for ; ; time.Sleep(time.Millisecond) {
		left, err := store.TTL(ctx, key)
		if errors.Is(err, chordal.ErrNotFound) {
			break
		}
		if err != nil || left != time.Millisecond {
			t.Fatalf("%v left, %v", left, err)
		}
	}
}

func TestIncrementsThroughEveryNodeAddUp(t *testing.T) {
	ctx, key := t.Context(), scratch(t)
	var clients sync.WaitGroup
	for i := range 30 {
		clients.Go(func() { matches(t, failure(founders[i%3].Increment(ctx, key, 2)), nil) })
	}
	clients.Wait()
	if sum := succeed(store.Increment(ctx, key, -1))(t); sum != 59 {
		t.Errorf("the sum is %d", sum)
	}
	succeed(store.Put(ctx, key, []byte("many"), 0))(t)
	matches(t, failure(store.Increment(ctx, key, 1)), chordal.ErrInvalid)
}

func TestScanCrossesPages(t *testing.T) {
	ctx, prefix := t.Context(), scratch(t)
	for i := range 5 {
		succeed(store.Put(ctx, fmt.Sprint(prefix, i), make([]byte, 600<<10), 0))(t)
	}
	seen := 0
	for entry, err := range store.Scan(ctx, prefix+"*") {
		seen += len(succeed(entry, err)(t).Value)
	}
	if seen != 5*600<<10 {
		t.Errorf("saw %d bytes", seen)
	}
	for _, err := range store.Scan(ctx, "") {
		matches(t, err, nil)
		break // the runtime panics if the iterator goes on
	}
}

func TestErrorsCanBeMatched(t *testing.T) {
	ctx, key := t.Context(), scratch(t)
	matches(t, failure(store.Put(ctx, strings.Repeat("k", 16<<10+1), nil, 0)), chordal.ErrTooLarge)
	matches(t, failure(store.Put(ctx, key, make([]byte, 16<<20+1), 0)), chordal.ErrTooLarge)
	matches(t, store.Leave(ctx), chordal.ErrRefused)
	ended, cancel := context.WithCancel(ctx)
	cancel()
	matches(t, failure(store.Put(ended, key, nil, 0)), chordal.ErrUnavailable, context.Canceled)
	var scanErr error
	for _, scanErr = range store.Scan(ended, "") {
		continue
	}
	matches(t, scanErr, context.Canceled)

	dir, local := t.TempDir(), "127.0.0.1:0"
	for cause, config := range map[string]chordal.Config{
		"Config.Dir":   {},
		"Config.Join":  {Dir: dir, Join: []string{"a:b"}},
		"is in use":    {Dir: dir, Listen: store.Addr(), Join: []string{store.Addr()}},
		"set TLSCA":    {Dir: dir, Listen: "0.0.0.0:0"},
		"set Password": {Dir: dir, Listen: local, HTTP: "0.0.0.0:0"},
		"all three":    {Dir: dir, Listen: local, TLSCA: "ca.crt"},
		"at least":     {Dir: dir, Listen: local, Advertise: store.Addr(), Base: []string{store.Addr()}},
	} {
		if _, err := chordal.Open(ctx, config); !errors.Is(err, chordal.ErrConfig) || !strings.Contains(err.Error(), cause) {
			t.Errorf("%+v: got %v, want ErrConfig and %q", config, err, cause)
		}
	}
}

func TestAStrangerIsKeptOutAndSaysWhomItWaitedFor(t *testing.T) {
	elsewhere := t.TempDir()
	if _, _, err := certs.Issue(elsewhere, [][]string{{"127.0.0.1"}}); err != nil {
		t.Fatal(err)
	}
	// The stranger trusts the ring, so it is the ring that refuses.
	authorities := append(succeed(os.ReadFile(certDir+"/ca.crt"))(t), succeed(os.ReadFile(elsewhere+"/ca.crt"))(t)...)
	matches(t, os.WriteFile(elsewhere+"/ca.crt", authorities, 0o600), nil)

	for _, config := range []chordal.Config{{}, secured(elsewhere, chordal.Config{})} {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		config.Dir, config.Listen, config.Join = t.TempDir(), "127.0.0.1:0", []string{store.Addr()}
		config.Logger = slog.New(slog.NewTextHandler(trigger{"waiting for", cancel}, nil))
		if _, err := chordal.Open(ctx, config); !errors.Is(err, context.Canceled) || !strings.Contains(err.Error(), store.Addr()) {
			t.Errorf("got %v", err)
		}
	}
}

// trigger is a log that fires when a line has its text.
type trigger struct {
	text string
	fire func()
}

func (t trigger) Write(line []byte) (int, error) {
	if strings.Contains(string(line), t.text) {
		t.fire()
	}
	return len(line), nil
}

func TestANodeJoinsRestartsAndLeaves(t *testing.T) {
	ctx, key := t.Context(), scratch(t)
	succeed(store.Put(ctx, key, []byte("v"), 0))(t)
	config := secured(certDir, chordal.Config{Dir: t.TempDir(), Listen: "127.0.0.1:0", Join: []string{store.Addr()}})
	node := succeed(chordal.Open(ctx, config))(t)
	matches(t, failure(chordal.Open(ctx, config)), chordal.ErrLocked)
	matches(t, errors.Join(node.Close(), node.Close()), nil)
	matches(t, failure(node.Get(ctx, key)), chordal.ErrClosed, chordal.ErrUnavailable)

	config.Join = nil
	node = succeed(chordal.Open(ctx, config))(t)
	defer node.Close()
	succeed(node.Get(ctx, key))(t)
	if err := node.Leave(ctx); err != nil {
		t.Fatal(err)
	}
	<-node.Done()
	matches(t, node.Err(), nil)
	succeed(store.Get(ctx, key))(t)
}
