// Package certs makes a certificate authority for a ring, and certificates for its nodes.
package certs

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const (
	authorityName = "ca"
	authorityLife = 20 * 365 * 24 * time.Hour
	// NodeLife is how long a node's certificate is valid.
	NodeLife = 5 * 365 * 24 * time.Hour
	// backdate allows for nodes whose clocks are behind.
	backdate = 24 * time.Hour
)

// Files names a certificate and its private key.
type Files struct{ Cert, Key string }

func filesOf(dir, name string) Files {
	name = filepath.Join(dir, strings.ReplaceAll(name, ":", "_"))
	return Files{Cert: name + ".crt", Key: name + ".key"}
}

func (f Files) exist() bool {
	_, certErr := os.Lstat(f.Cert)
	_, keyErr := os.Lstat(f.Key)
	return certErr == nil || keyErr == nil
}

// Issue writes into dir one certificate for each node, which is given as its
// host names and IP addresses, and is filed under the first. The authority in
// dir signs them, and is made if there is none. Nothing is ever overwritten.
func Issue(dir string, nodes [][]string) (authority Files, issued []Files, err error) {
	authority = filesOf(dir, authorityName)
	for _, hosts := range nodes {
		files := filesOf(dir, hosts[0])
		switch {
		case files == authority:
			return Files{}, nil, fmt.Errorf("the name %q is the authority's; put another of the host's names first", hosts[0])
		case slices.Contains(issued, files):
			return Files{}, nil, fmt.Errorf("%s is given twice; nodes on one host can share a certificate", hosts[0])
		case files.exist():
			return Files{}, nil, fmt.Errorf("%s already has a certificate; to renew it, first move %s and %s away", hosts[0], files.Cert, files.Key)
		}
		issued = append(issued, files)
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return Files{}, nil, err
	}
	signer, err := loadOrMakeAuthority(authority)
	if err != nil {
		return Files{}, nil, err
	}
	for i, hosts := range nodes {
		if err := create(issued[i], nodeTemplate(hosts), &signer); err != nil {
			return Files{}, nil, err
		}
	}
	return authority, issued, nil
}

func loadOrMakeAuthority(files Files) (tls.Certificate, error) {
	if !files.exist() {
		template := &x509.Certificate{
			Subject:               pkix.Name{CommonName: "Chordal authority " + rand.Text()[:8]},
			NotAfter:              time.Now().Add(authorityLife),
			KeyUsage:              x509.KeyUsageCertSign,
			IsCA:                  true,
			BasicConstraintsValid: true,
			MaxPathLenZero:        true,
		}
		if err := create(files, template, nil); err != nil {
			return tls.Certificate{}, err
		}
	}
	signer, err := tls.LoadX509KeyPair(files.Cert, files.Key)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return signer, fmt.Errorf("signing needs both %s and %s; bring back the missing one, or use a new directory", files.Cert, files.Key)
	case err != nil:
		return signer, fmt.Errorf("reading the authority %s: %w", files.Cert, err)
	case !signer.Leaf.IsCA:
		return signer, fmt.Errorf("%s is not a certificate authority; use a new directory", files.Cert)
	}
	return signer, nil
}

func nodeTemplate(hosts []string) *x509.Certificate {
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: "Chordal node"},
		NotAfter:              time.Now().Add(NodeLife),
		KeyUsage:              x509.KeyUsageDigitalSignature,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
		BasicConstraintsValid: true,
	}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	return template
}

// create makes a key and its certificate. With a nil signer it signs itself.
func create(files Files, template *x509.Certificate, signer *tls.Certificate) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	template.NotBefore = time.Now().Add(-backdate)
	parent, parentKey := template, crypto.PrivateKey(key)
	if signer != nil {
		parent, parentKey = signer.Leaf, signer.PrivateKey
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), parentKey)
	if err != nil {
		return err
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	if err := writeNew(files.Key, 0o600, &pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}); err != nil {
		return err
	}
	return writeNew(files.Cert, 0o644, &pem.Block{Type: "CERTIFICATE", Bytes: certDER})
}

func writeNew(path string, mode fs.FileMode, block *pem.Block) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	return errors.Join(pem.Encode(f, block), f.Sync(), f.Close())
}
