package peer

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"strings"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	grpcpeer "google.golang.org/grpc/peer"
)

// ServerConfig returns a configuration that presents the node's current
// certificate and asks clients for none.
func (t *TLS) ServerConfig() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			return &t.current().certificate, nil
		},
	}
}

// Covers returns an error unless peers would accept the node's certificate for
// address. A nil TLS covers everything.
func (t *TLS) Covers(address string) error {
	if t == nil {
		return nil
	}
	if err := matches(t.current().certificate.Leaf, address); err != nil {
		return fmt.Errorf("%s: %w", t.paths[certFile], err)
	}
	return nil
}

// CheckCaller returns an error if the call came over TLS from a peer whose
// certificate is not for the address that it claims.
func CheckCaller(ctx context.Context, advertised string) error {
	caller, ok := grpcpeer.FromContext(ctx)
	if !ok {
		return nil
	}
	info, ok := caller.AuthInfo.(credentials.TLSInfo)
	if !ok {
		return nil
	}
	if len(info.State.PeerCertificates) == 0 {
		return errors.New("the caller has no certificate")
	}
	return matches(info.State.PeerCertificates[0], advertised)
}

func matches(leaf *x509.Certificate, address string) error {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return err
	}
	if leaf.VerifyHostname(host) == nil {
		return nil
	}
	names := append([]string(nil), leaf.DNSNames...)
	for _, ip := range leaf.IPAddresses {
		names = append(names, ip.String())
	}
	if len(names) == 0 {
		return fmt.Errorf("the certificate has no subject alternative names; it needs one for %q", host)
	}
	return fmt.Errorf("the certificate is for %s, not for %q", strings.Join(names, ", "), host)
}

func (t *TLS) credentials() credentials.TransportCredentials {
	if t == nil {
		return insecure.NewCredentials()
	}
	return reloading{t.current().mutual, t}
}

// reloading shakes hands with whatever the files hold at the time.
type reloading struct {
	credentials.TransportCredentials
	tls *TLS
}

func (r reloading) ClientHandshake(ctx context.Context, authority string, raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return r.tls.current().mutual.ClientHandshake(ctx, authority, raw)
}

func (r reloading) ServerHandshake(raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return r.tls.current().mutual.ServerHandshake(raw)
}

func (r reloading) Clone() credentials.TransportCredentials { return r }
