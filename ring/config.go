package ring

import (
	"cmp"
	"fmt"
	"log/slog"
	"net"
	"strings"

	"github.com/chordal/chordal/internal/address"
	"github.com/chordal/chordal/internal/peer"
)

const defaultPort = 7400

// Config describes a node. A first start needs Base or Join, and nothing else.
//
// An address is host:port, and the port is 7400 if left out. Case, spaces and a
// scheme do not matter, and one string may hold several, separated by commas.
type Config struct {
	// Listen is where to listen for peers. The default is 127.0.0.1:7400.
	Listen string
	// Listener, if set, is used in place of Listen. The node closes it, even if
	// it fails to start.
	Listener net.Listener
	// Advertise is the address that peers dial, and that the node's identifier
	// is a hash of. The default is the one listened on, which must then not be
	// a wildcard.
	Advertise string

	// Base founds a ring. It is the same list of at least three addresses on
	// every founder, each one's own among them. If their ring already exists,
	// the node joins it.
	Base []string
	// Join joins a ring, through any of these members.
	Join []string
	// Successors is r, the length of a successor list: the ring survives the
	// loss of r-1 neighbours within its proof, and heals after more. It is fixed
	// at founding, from 2 to one less than the founders. The default is the
	// most that they allow, up to 5.
	Successors int

	// Label is up to 1 KiB that lookups return with this member, such as the
	// address of its service.
	Label string
	// Dir, if set, is where the node remembers its ring and its place, so that it
	// can restart with neither Base nor Join. Without it a restarted node is a
	// newcomer, and founders that all restart together found a second ring.
	Dir string

	// TLSCA, TLSCert and TLSKey name PEM files for mutual TLS between peers. They
	// are read again when they change. The certificate must be for the host in Advertise.
	TLSCA, TLSCert, TLSKey string
	// Insecure allows listening beyond loopback without TLS. Whoever can reach
	// the port can then join the ring and be handed its keys.
	Insecure bool

	// Logger gets a line when something changes. The default discards them.
	Logger *slog.Logger
}

func configErrorf(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrConfig, fmt.Errorf(format, args...))
}

func (c Config) loadTLS() (*peer.TLS, error) {
	if c.TLSCA == "" && c.TLSCert == "" && c.TLSKey == "" {
		return nil, nil
	}
	t, err := peer.LoadTLS(c.TLSCA, c.TLSCert, c.TLSKey)
	if err != nil {
		return nil, configErrorf("%w", err)
	}
	if c.Logger != nil {
		t.LogTo(c.Logger)
	}
	return t, nil
}

// listen returns the listener, and the address to advertise.
func (c Config) listen(secure bool) (net.Listener, string, error) {
	if c.Listener != nil {
		c.Listen = c.Listener.Addr().String()
	}
	listen, err := address.Normalize(cmp.Or(c.Listen, "127.0.0.1"), defaultPort)
	switch {
	case err != nil:
		return nil, "", configErrorf("Listen: %w", err)
	case !address.IsLoopback(listen) && !secure && !c.Insecure:
		return nil, "", configErrorf("%s is open to other machines; set TLSCA, TLSCert and TLSKey (`chordal certs` makes them), or else Insecure", listen)
	case address.IsWildcard(listen) && c.Advertise == "":
		return nil, "", configErrorf("peers cannot dial %s; set Advertise to an address that they can", listen)
	}
	listener := c.Listener
	if listener == nil {
		if listener, err = net.Listen("tcp", listen); err != nil {
			return nil, "", fmt.Errorf("ring: %w", err)
		}
	}
	port := 0
	if bound, ok := listener.Addr().(*net.TCPAddr); ok {
		port = bound.Port
	}
	advertise, err := address.Normalize(cmp.Or(c.Advertise, strings.TrimSuffix(listen, ":0")), port)
	if err != nil {
		err = configErrorf("Advertise: %w", err)
	}
	return listener, advertise, err
}

func parseAddresses(field string, list []string) ([]string, error) {
	parsed, err := address.ParseList(strings.Join(list, ","), defaultPort)
	if err != nil {
		return nil, configErrorf("%s: %w", field, err)
	}
	return parsed, nil
}

// inFieldNames rewords a member's complaint, which names the daemon's flags.
func inFieldNames(err error) error {
	return configErrorf("%s", strings.NewReplacer(
		", or run `chordal dev` for a whole ring on one machine", "", "--base A,B,C", "Base", "--join A", "Join",
		"--base", "Base", "--join", "Join", "--successors", "Successors", "--advertise", "Advertise",
	).Replace(err.Error()))
}
