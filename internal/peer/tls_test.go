package peer

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/test/bufconn"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

type identity struct {
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
}

// issue signs a certificate. The zero identity makes a root.
func (id identity) issue(template x509.Certificate) identity {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	if template.NotAfter.IsZero() {
		template.NotAfter = time.Now().Add(time.Hour)
	}
	if id.key == nil {
		id = identity{&template, key}
	}
	der := must(x509.CreateCertificate(rand.Reader, &template, id.certificate, key.Public(), id.key))
	return identity{must(x509.ParseCertificate(der)), key}
}

func (id identity) authority() identity {
	return id.issue(x509.Certificate{Subject: pkix.Name{CommonName: rand.Text()}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign})
}

func (id identity) host(name string) identity {
	return id.issue(x509.Certificate{DNSNames: []string{name}})
}

func (id identity) pem() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: id.certificate.Raw})
}

func contents(ca, leaf identity) [3][]byte {
	return [3][]byte{ca.pem(), leaf.pem(), pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: must(x509.MarshalECPrivateKey(leaf.key))})}
}

func write(t *testing.T, dir string, files [3][]byte) (ca, cert, key string) {
	paths := [3]string{filepath.Join(dir, "ca.crt"), filepath.Join(dir, "node.crt"), filepath.Join(dir, "node.key")}
	for i, path := range paths {
		if err := os.WriteFile(path, files[i], 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return paths[0], paths[1], paths[2]
}

func load(t *testing.T, files [3][]byte) *TLS { return must(LoadTLS(write(t, t.TempDir(), files))) }

// claim connects afresh to a server at an address, and has it check the caller's claim to another.
func claim(server, client *TLS, address, claimed string) error {
	listener, s := bufconn.Listen(1<<16), NewServer(server)
	s.RegisterService(&grpc.ServiceDesc{ServiceName: "test", Methods: []grpc.MethodDesc{{
		MethodName: "Claim",
		Handler: func(_ any, ctx context.Context, _ func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
			return new(emptypb.Empty), CheckCaller(ctx, claimed)
		},
	}}}, nil)
	go func() { _ = s.Serve(listener) }()
	defer s.Stop()
	pool := NewPool(client, func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) })
	defer pool.Close()
	conn, release, _ := pool.Conn(address, Control)
	defer release()
	return conn.Invoke(context.Background(), "/test/Claim", wrapperspb.String(claimed), new(emptypb.Empty))
}

func TestMutualTLS(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ca, other := identity{}.authority(), identity{}.authority()
		a, b := load(t, contents(ca, ca.host("a"))), load(t, contents(ca, ca.host("b")))
		stranger := contents(other, other.host("b"))
		stranger[caFile] = append(stranger[caFile], ca.pem()...)
		anonymous := load(t, contents(ca, ca.host("b")))
		anonymous.good.mutual = credentials.NewTLS(&tls.Config{RootCAs: poolOf(ca)})

		if err := claim(a, b, "a:1", "b:2"); err != nil {
			t.Errorf("a genuine peer: %v", err)
		}
		for name, err := range map[string]error{
			"a caller that claims another address": claim(a, b, "a:1", "c:2"),
			"a server at another's address":        claim(a, b, "c:1", "b:2"),
			"a caller from another authority":      claim(a, load(t, stranger), "a:1", "b:2"),
			"a server from another authority":      claim(load(t, stranger), a, "b:1", "a:2"),
			"a caller with no certificate":         claim(a, anonymous, "a:1", "b:2"),
			"a plaintext caller":                   claim(a, nil, "a:1", "b:2"),
			"a plaintext server":                   claim(nil, b, "a:1", "b:2"),
			"advertising another's address":        a.Covers("b:1"),
		} {
			if err == nil {
				t.Errorf("%s was accepted", name)
			}
		}
	})
}

func poolOf(ca identity) *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(ca.certificate)
	return pool
}

func TestCertificatesAreReloaded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, old, next := t.TempDir(), identity{}.authority(), identity{}.authority()
		before, after := contents(old, old.host("a")), contents(next, next.host("a"))
		rotating := must(LoadTLS(write(t, dir, before)))
		oldPeer, newPeer := load(t, contents(old, old.host("b"))), load(t, contents(next, next.host("b")))
		var log bytes.Buffer
		rotating.LogTo(slog.New(slog.NewTextHandler(&log, nil)))
		talksTo := func(p *TLS) bool {
			return claim(rotating, p, "a:1", "b:1") == nil && claim(p, rotating, "b:1", "a:1") == nil
		}

		write(t, dir, [3][]byte{after[caFile], after[certFile], before[keyFile]})
		if !talksTo(oldPeer) || strings.Count(log.String(), "keeping the old") != 1 {
			t.Errorf("half a rotation should change nothing, and be logged once:\n%s", &log)
		}
		write(t, dir, after)
		if talksTo(oldPeer) || !talksTo(newPeer) {
			t.Error("the new files are not in force")
		}
		if served := must(rotating.ServerConfig().GetCertificate(nil)); served.Leaf.CheckSignatureFrom(next.certificate) != nil {
			t.Error("the client ports still serve the old certificate")
		}
	})
}

func TestFilesFromElsewhere(t *testing.T) {
	root := identity{}.authority()
	intermediate := root.authority()
	files := contents(root, intermediate.host("*.example.com"))
	files[certFile] = append(bytes.ReplaceAll(files[certFile], []byte("\n"), []byte("\r")), append([]byte("\ufeff"), intermediate.pem()...)...)
	files[caFile] = append([]byte("Bag Attributes\r\n"), bytes.ReplaceAll(files[caFile], []byte("\n"), []byte("\r\n"))...)
	wide := []byte{0xff, 0xfe}
	for _, b := range files[keyFile] {
		wide = append(wide, b, 0)
	}
	files[keyFile] = wide
	synctest.Test(t, func(t *testing.T) {
		if node := load(t, files); claim(node, node, "a.example.com:1", "b.example.com:1") != nil {
			t.Error("a wildcard certificate, with an intermediate, saved on Windows, was refused")
		}
	})
}

func TestUnusableFilesNameTheCause(t *testing.T) {
	ca := identity{}.authority()
	good := contents(ca, ca.host("a"))
	for want, files := range map[string][3][]byte{
		"ca.crt holds no PEM":       {ca.certificate.Raw, good[certFile], good[keyFile]},
		"does not match":            {good[caFile], good[certFile], contents(ca, ca)[keyFile]},
		"switched":                  {good[caFile], good[keyFile], good[certFile]},
		"node.key is encrypted":     {good[caFile], good[certFile], []byte("-----BEGIN ENCRYPTED PRIVATE KEY-----")},
		"unknown authority":         contents(identity{}.authority(), ca.host("a")),
		"expired":                   contents(ca, ca.issue(x509.Certificate{NotAfter: time.Now().Add(-time.Hour)})),
		"serverAuth and clientAuth": contents(ca, ca.issue(x509.Certificate{ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}})),
	} {
		if _, err := LoadTLS(write(t, t.TempDir(), files)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
