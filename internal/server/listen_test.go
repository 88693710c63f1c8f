package server

import (
	"errors"
	"net"
	"testing"

	"github.com/chordal/chordal/internal/peer"
)

// The guard is tested apart from binding, so that no test listens beyond loopback.
func TestClosedByDefault(t *testing.T) {
	const wild, far, near = "0.0.0.0:0", "192.0.2.1:0", "127.0.0.1:0"
	secured := &peer.TLS{}
	for name, c := range map[string]struct {
		config Config
		want   error
	}{
		"loopback":             {Config{Addresses: Addresses{Listen: "localhost", Redis: "[::1]", Cluster: near, HTTP: "127.0.0.2"}}, nil},
		"peers":                {Config{Addresses: Addresses{Listen: far}}, ErrOpenToPeers},
		"peers, no host":       {Config{Addresses: Addresses{Listen: ":0", Advertise: near}}, ErrOpenToPeers},
		"peers with password":  {Config{Addresses: Addresses{Listen: far}, Password: "p"}, ErrOpenToPeers},
		"peers with TLS":       {Config{Addresses: Addresses{Listen: far}, TLS: secured}, nil},
		"redis":                {Config{Addresses: Addresses{Redis: wild}}, ErrOpenToClients},
		"cluster":              {Config{Addresses: Addresses{Cluster: "[::]"}}, ErrOpenToClients},
		"http with TLS":        {Config{Addresses: Addresses{HTTP: far}, TLS: secured, TLSClients: true}, ErrOpenToClients},
		"clients with secret":  {Config{Addresses: Addresses{Redis: wild, Cluster: wild, HTTP: far}, Password: "p"}, nil},
		"consent":              {Config{Addresses: Addresses{Listen: far, Redis: wild, HTTP: wild}, Insecure: true}, nil},
		"wildcard":             {Config{Addresses: Addresses{Listen: wild}, TLS: secured}, ErrWildcard},
		"wildcard, advertised": {Config{Addresses: Addresses{Listen: wild, Advertise: "a.example"}, TLS: secured}, nil},
		"advertised wildcard":  {Config{Addresses: Addresses{Advertise: "[::]:1"}}, ErrWildcard},
	} {
		if err := newServer(c.config).check(); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func listener(t *testing.T) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	return l
}

func TestAFailedListenReleasesItsPorts(t *testing.T) {
	peers, taken := listener(t), listener(t)
	_, err := Listen(Config{Listener: peers, Addresses: Addresses{HTTP: taken.Addr().String()}})
	if bad, ok := errors.AsType[*SettingError](err); !ok || bad.Setting != "http" || !errors.Is(err, ErrInUse) {
		t.Errorf("got %v", err)
	}
	if err := peers.Close(); !errors.Is(err, net.ErrClosed) {
		t.Error("the peer port stayed open")
	}
}

func TestAddressesAreOnesThatOthersCanDial(t *testing.T) {
	peers, redis := listener(t), listener(t)
	s := newServer(Config{Listener: peers, Addresses: Addresses{Advertise: "A.example", Redis: "0.0.0.0:0"}, Password: "p"})
	s.redis.Listener = redis
	if err := s.check(); err != nil {
		t.Fatal(err)
	}
	at := func(l net.Listener) string {
		_, port, _ := net.SplitHostPort(l.Addr().String())
		return "a.example:" + port
	}
	if got, want := s.Addresses(), (Addresses{Listen: peers.Addr().String(), Advertise: at(peers), Redis: at(redis)}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
