package server

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strconv"
	"syscall"

	"github.com/chordal/chordal/internal/address"
	"github.com/chordal/chordal/internal/httpapi"
	"github.com/chordal/chordal/internal/peer"
)

// The default addresses.
const (
	DefaultListen = "127.0.0.1:7400"
	DefaultRedis  = "127.0.0.1:6379"
	DefaultHTTP   = httpapi.DefaultAddress
)

// The ports of addresses that name none.
const (
	PeerPort    = 7400
	RedisPort   = 6379
	ClusterPort = 7379
)

// Addresses says where a node listens, spelled in any way that package address
// reads. A client address that is empty is not served.
type Addresses struct {
	Listen, Advertise    string
	Redis, Cluster, HTTP string
}

// Config says where a node listens, and whom it lets in.
type Config struct {
	Addresses
	Listener net.Listener // for peers, in place of Listen; closed with the server, or if Listen fails

	TLS        *peer.TLS // nil is plaintext
	TLSClients bool      // the client ports serve TLS too, with the same certificate
	Password   string
	Insecure   bool     // consent to listen beyond loopback without TLS or a password
	HTTPHosts  []string // more names that the HTTP port answers to

	Pprof   http.Handler
	Version string
}

// Causes of a SettingError that call for advice.
var (
	ErrOpenToPeers   = errors.New("is beyond loopback, where without TLS anyone could join the ring and read its data")
	ErrOpenToClients = errors.New("is beyond loopback, where without a password anyone could read and write every key")
	ErrWildcard      = errors.New("means every interface, which peers cannot dial")
	ErrInUse         = errors.New("is in use")
)

// SettingError blames one setting, named as its flag is.
type SettingError struct {
	Setting string
	Err     error
}

func (e *SettingError) Error() string { return e.Setting + " " + e.Err.Error() }

func (e *SettingError) Unwrap() error { return e.Err }

// port is one of a node's listeners.
type port struct {
	setting     string
	typed       string
	defaultPort int
	net.Listener

	normal   string
	resolved *net.TCPAddr
	exposed  bool // beyond loopback and unguarded
}

func (p *port) fail(cause error) error {
	return &SettingError{p.setting, fmt.Errorf("%s %w", p.normal, cause)}
}

// Listen checks config and binds its ports. It binds none unless all are allowed.
func Listen(config Config) (*Server, error) {
	s := newServer(config)
	err := s.check()
	if err == nil {
		err = s.bind()
	}
	if err != nil {
		s.unbind()
		return nil, err
	}
	return s, nil
}

func newServer(config Config) *Server {
	s := &Server{
		config:  config,
		peers:   port{setting: "listen", typed: cmp.Or(config.Listen, DefaultListen), defaultPort: PeerPort, Listener: config.Listener},
		redis:   port{setting: "redis", typed: config.Redis, defaultPort: RedisPort},
		cluster: port{setting: "cluster", typed: config.Cluster, defaultPort: ClusterPort},
		http:    port{setting: "http", typed: config.HTTP, defaultPort: httpapi.DefaultPort},
		done:    make(chan struct{}),
	}
	if config.Listener != nil {
		s.peers.typed = config.Listener.Addr().String()
	}
	return s
}

// ports returns the ports that are to be served.
func (s *Server) ports() (ports []*port) {
	for _, p := range []*port{&s.peers, &s.redis, &s.cluster, &s.http} {
		if p.typed != "" {
			ports = append(ports, p)
		}
	}
	return ports
}

func (s *Server) check() (err error) {
	config := &s.config
	for _, p := range s.ports() {
		if p.normal, err = address.Normalize(p.typed, p.defaultPort); err != nil {
			return &SettingError{p.setting, err}
		}
		// A name is looked up once, so that the address checked is the address bound.
		if p.resolved, err = net.ResolveTCPAddr("tcp", p.normal); err != nil {
			return p.fail(fmt.Errorf("cannot be resolved: %w", err))
		}
		guarded, risk := config.Password != "", ErrOpenToClients
		if p == &s.peers {
			guarded, risk = config.TLS != nil, ErrOpenToPeers
		}
		if p.exposed = !guarded && !p.resolved.IP.IsLoopback(); p.exposed && !config.Insecure {
			return p.fail(risk)
		}
	}
	if config.Advertise == "" && s.peers.resolved.IP.IsUnspecified() {
		return s.peers.fail(ErrWildcard)
	}
	if config.Advertise != "" {
		if config.Advertise, err = address.Normalize(config.Advertise, s.peers.resolved.Port); err != nil {
			return &SettingError{"advertise", err}
		}
		if address.IsWildcard(config.Advertise) {
			return &SettingError{"advertise", fmt.Errorf("%s %w", config.Advertise, ErrWildcard)}
		}
	}
	if config.TLSClients && config.TLS == nil {
		return &SettingError{"tls-clients", errors.New("needs the node's certificate, key and authority")}
	}
	for _, name := range config.HTTPHosts {
		normal, err := address.Normalize(name, httpapi.DefaultPort)
		if err != nil {
			return &SettingError{"http-host", err}
		}
		s.hosts = append(s.hosts, hostOf(normal))
	}
	return nil
}

func (s *Server) bind() error {
	for _, p := range s.ports() {
		if p.Listener != nil {
			continue
		}
		l, err := net.Listen("tcp", p.resolved.String())
		if call, ok := errors.AsType[*os.SyscallError](err); ok {
			err = call.Err
		}
		switch {
		case errors.Is(err, syscall.EADDRINUSE):
			return p.fail(ErrInUse)
		case errors.Is(err, syscall.EADDRNOTAVAIL):
			return p.fail(errors.New("is not an address of this machine"))
		case err != nil:
			return p.fail(fmt.Errorf("cannot be bound: %w", err))
		}
		p.Listener = l
	}
	return nil
}

func (s *Server) unbind() {
	for _, p := range s.ports() {
		if p.Listener != nil {
			_ = p.Close() // its server may have closed it already
		}
	}
}

// Addresses returns the addresses to dial, with the ports that were bound.
func (s *Server) Addresses() Addresses {
	listen := s.peers.bound(hostOf(s.peers.normal))
	a := Addresses{Listen: listen, Advertise: cmp.Or(s.config.Advertise, listen)}
	if _, port, _ := net.SplitHostPort(a.Advertise); port == "0" {
		a.Advertise = s.peers.bound(hostOf(a.Advertise))
	}
	dialable := func(p *port) string {
		switch {
		case p.Listener == nil:
			return ""
		case p.resolved.IP.IsUnspecified():
			return p.bound(hostOf(a.Advertise))
		default:
			return p.bound(hostOf(p.normal))
		}
	}
	a.Redis, a.Cluster, a.HTTP = dialable(&s.redis), dialable(&s.cluster), dialable(&s.http)
	return a
}

func (p *port) bound(host string) string {
	addr, _ := netip.ParseAddrPort(p.Addr().String())
	return net.JoinHostPort(host, strconv.Itoa(int(addr.Port())))
}

func hostOf(normal string) string {
	host, _, _ := net.SplitHostPort(normal)
	return host
}
