package peer

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"sync"

	"google.golang.org/grpc/credentials"

	"github.com/chordal/chordal/internal/text"
)

const (
	caFile = iota
	certFile
	keyFile
)

const maxPEM = 8 << 20 // many times the bundle of all public authorities

// TLS is a node's certificate and the authorities that it trusts. The files are
// read again at each handshake. While they are unusable, as in the middle of a
// rotation, the last good contents stay in force.
type TLS struct {
	paths [3]string

	mu        sync.Mutex
	contents  [3]string // that good was made from
	good      *material
	logger    *slog.Logger
	complaint string // the last one logged
}

type material struct {
	certificate tls.Certificate
	mutual      credentials.TransportCredentials
}

// LoadTLS reads PEM files: the authorities, the node's certificate followed by
// any intermediates, and its key.
func LoadTLS(ca, cert, key string) (*TLS, error) {
	if ca == "" || cert == "" || key == "" {
		return nil, errors.New("mutual TLS needs all three of a CA file, a certificate and a key")
	}
	t := &TLS{paths: [3]string{ca, cert, key}, logger: slog.New(slog.DiscardHandler)}
	if err := t.reload(); err != nil {
		return nil, err
	}
	return t, nil
}

// LogTo sets where reloads, and files that cannot be reloaded, are reported.
func (t *TLS) LogTo(logger *slog.Logger) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.logger = logger
}

func (t *TLS) current() *material {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.reload(); err == nil {
		t.complaint = ""
	} else if err.Error() != t.complaint {
		t.complaint = err.Error()
		t.logger.Warn("keeping the old certificates", "error", err)
	}
	return t.good
}

func (t *TLS) reload() error {
	var contents [3]string
	for i, path := range t.paths {
		var err error
		if contents[i], err = readPEM(path); err != nil {
			return fmt.Errorf("read TLS file: %w", err)
		}
	}
	if t.good != nil && contents == t.contents {
		return nil
	}
	good, err := t.parse(contents)
	if err != nil {
		return err
	}
	t.contents, t.good = contents, good
	t.logger.Info("certificates reloaded", "expires", good.certificate.Leaf.NotAfter)
	return nil
}

func (t *TLS) parse(contents [3]string) (*material, error) {
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM([]byte(contents[caFile])) {
		return nil, fmt.Errorf("%s holds no PEM certificate", t.paths[caFile])
	}
	if strings.Contains(contents[keyFile], "ENCRYPTED") {
		return nil, fmt.Errorf("%s is encrypted; decrypt it with openssl pkey", t.paths[keyFile])
	}
	certificate, err := tls.X509KeyPair([]byte(contents[certFile]), []byte(contents[keyFile]))
	if err != nil {
		return nil, fmt.Errorf("%s with %s: %w", t.paths[certFile], t.paths[keyFile], err)
	}
	if err := verify(&certificate, roots); err != nil {
		return nil, fmt.Errorf("peers that trust %s would refuse %s: %w", t.paths[caFile], t.paths[certFile], err)
	}
	return &material{certificate, credentials.NewTLS(&tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{certificate},
		RootCAs:      roots,
		ClientCAs:    roots,
		ClientAuth:   tls.RequireAndVerifyClientCert,
	})}, nil
}

// verify does at the start what each peer will do later, when the cause would
// be harder to see.
func verify(certificate *tls.Certificate, roots *x509.CertPool) error {
	options := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool()}
	for i, der := range certificate.Certificate {
		parsed, err := x509.ParseCertificate(der)
		if err != nil {
			return err
		}
		if i == 0 {
			certificate.Leaf = parsed
		} else {
			options.Intermediates.AddCert(parsed)
		}
	}
	for _, usage := range []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth} {
		options.KeyUsages = []x509.ExtKeyUsage{usage}
		_, err := certificate.Leaf.Verify(options)
		if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.IncompatibleUsage {
			return errors.New("a node both dials and answers, so its certificate must allow serverAuth and clientAuth")
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// readPEM undoes what editors and shells on Windows do to a file.
func readPEM(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	r, err := text.Decode(io.LimitReader(f, maxPEM))
	if err != nil {
		return "", err
	}
	data, err := io.ReadAll(r)
	// A bundle made by concatenation has a mark before each part.
	return strings.NewReplacer(text.BOM, "", "\r\n", "\n", "\r", "\n").Replace(string(data)), err
}
