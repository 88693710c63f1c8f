package chordal

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"time"

	"github.com/chordal/chordal/internal/address"
	"github.com/chordal/chordal/internal/node"
	"github.com/chordal/chordal/internal/peer"
	"github.com/chordal/chordal/internal/server"
)

// Config describes a node. It needs Dir, and on the first start Base or Join.
// The fields mean what the flags of "chordal serve" do.
type Config struct {
	// Dir is the node's data directory, which is made if need be.
	Dir string

	// Listen is the address for peer traffic. The default is 127.0.0.1:7400.
	Listen string
	// Listener, unless nil, takes the place of Listen. Open takes charge of closing it.
	Listener net.Listener
	// Advertise is the address that peers dial. The default is the listener's.
	Advertise string

	// Base founds a ring. It has the addresses of at least three founders, this
	// node among them, and is the same on each.
	Base []string
	// Join enters a ring through any of these members.
	Join []string

	// Successors, Replicas and Shards are fixed at founding. Zero is what the ring
	// has, or for a new one: the founders less one but at most 5, 3, and 64.
	Successors, Replicas, Shards int
	// ReplaceAfter is how long a member may be silent before its replicas are
	// rebuilt elsewhere. The default is two minutes.
	ReplaceAfter time.Duration

	// Redis and HTTP, unless empty, are addresses on which to serve other programs.
	Redis, HTTP string
	// Password guards them. Beyond loopback they need one.
	Password string

	// TLSCA, TLSCert and TLSKey name PEM files for mutual TLS between peers, which
	// a listener beyond loopback needs. They are read again when they change.
	TLSCA, TLSCert, TLSKey string
	// TLSClients serves Redis and HTTP over TLS, with the same certificate.
	TLSClients bool
	// Insecure consents to listening beyond loopback without TLS or a password.
	Insecure bool

	// Logger gets a line when something changes. Nil logs nothing.
	Logger *slog.Logger
}

// split translates c for the server and for its node.
func (c Config) split() (network server.Config, n node.Config, err error) {
	network = server.Config{
		Addresses: server.Addresses{Listen: c.Listen, Advertise: c.Advertise, Redis: c.Redis, HTTP: c.HTTP},
		Listener:  c.Listener, Password: c.Password, TLSClients: c.TLSClients, Insecure: c.Insecure,
	}
	n = node.Config{
		Dir: c.Dir, Successors: c.Successors, Replicas: c.Replicas, Shards: c.Shards,
		ReplaceAfter: c.ReplaceAfter, Logger: c.Logger,
	}
	if c.Dir == "" {
		return network, n, errors.New("Config.Dir is empty")
	}
	if n.Base, err = address.ParseList(strings.Join(c.Base, ","), server.PeerPort); err != nil {
		return network, n, fmt.Errorf("Config.Base: %w", err)
	}
	if n.Join, err = address.ParseList(strings.Join(c.Join, ","), server.PeerPort); err != nil {
		return network, n, fmt.Errorf("Config.Join: %w", err)
	}
	if c.TLSCA+c.TLSCert+c.TLSKey != "" {
		network.TLS, err = peer.LoadTLS(c.TLSCA, c.TLSCert, c.TLSKey)
	}
	return network, n, err
}

// explainSetting words a server's complaint in terms of Config.
func explainSetting(err error) error {
	bad, ok := errors.AsType[*server.SettingError](err)
	if !ok {
		return err
	}
	field := map[string]string{
		"listen": "Listen", "advertise": "Advertise", "redis": "Redis", "http": "HTTP",
		"tls-cert": "TLSCert", "tls-clients": "TLSClients",
	}[bad.Setting]
	advice := ""
	switch {
	case errors.Is(err, server.ErrOpenToPeers):
		advice = "; set TLSCA, TLSCert and TLSKey to files from 'chordal certs', or set Insecure"
	case errors.Is(err, server.ErrOpenToClients):
		advice = "; set Password, or Insecure"
	case errors.Is(err, server.ErrWildcard):
		advice = "; set Advertise to one address of this machine"
	}
	return fmt.Errorf("%w: Config.%s %w%s", ErrConfig, field, bad.Err, advice)
}
