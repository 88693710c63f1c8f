package certs

import (
	"crypto/tls"
	"crypto/x509"
	"os"
	"strings"
	"testing"
)

func TestCertificatesNameTheirHostsAndShareAnAuthority(t *testing.T) {
	dir := t.TempDir()
	authority, first, err := Issue(dir, [][]string{{"a.example", "::1"}})
	if err != nil {
		t.Fatal(err)
	}
	roots := x509.NewCertPool()
	if pem, err := os.ReadFile(authority.Cert); err != nil || !roots.AppendCertsFromPEM(pem) {
		t.Fatalf("unreadable authority: %v", err)
	}
	_, later, err := Issue(dir, [][]string{{"127.0.0.1"}})
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		files Files
		host  string
		valid bool
	}{
		{first[0], "a.example", true}, {first[0], "::1", true}, {first[0], "127.0.0.1", false},
		{later[0], "127.0.0.1", true}, {later[0], "a.example", false},
	} {
		pair, err := tls.LoadX509KeyPair(c.files.Cert, c.files.Key)
		if err != nil {
			t.Fatal(err)
		}
		for _, use := range []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth} {
			_, err := pair.Leaf.Verify(x509.VerifyOptions{Roots: roots, DNSName: c.host, KeyUsages: []x509.ExtKeyUsage{use}})
			if (err == nil) != c.valid {
				t.Errorf("%s for %s: %v, want valid = %v", c.files.Cert, c.host, err, c.valid)
			}
		}
	}
	for _, key := range []string{authority.Key, first[0].Key} {
		if info, err := os.Stat(key); err != nil || info.Mode().Perm() != 0o600 {
			t.Errorf("%s is not private: %v, %v", key, info, err)
		}
	}
}

func TestNothingIsOverwritten(t *testing.T) {
	dir := t.TempDir()
	authority, _, err := Issue(dir, [][]string{{"a"}})
	if err != nil {
		t.Fatal(err)
	}
	if err := os.Remove(authority.Key); err != nil {
		t.Fatal(err)
	}
	for cause, nodes := range map[string][][]string{
		"already has":     {{"b"}, {"a"}},
		"given twice":     {{"b"}, {"b"}},
		"the authority's": {{"ca"}},
		"needs both":      {{"b"}},
	} {
		if _, _, err := Issue(dir, nodes); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%v: got %v, want %q", nodes, err, cause)
		}
	}
	if filesOf(dir, "b").exist() {
		t.Error("a refused call wrote a certificate")
	}
}
