package httpapi

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// checkSite keeps pages of other sites from using a visitor's browser to reach the node.
func (s *Server) checkSite(r *http.Request) error {
	// A site can point its own name at this node and so become "same-origin".
	// That gains it no password, so with one the name does not matter.
	if s.config.Password == "" && !s.knownHost(r.Host) {
		return failf(CodeForbidden, "this node does not answer to the name %.80q; use its IP address, or start it with --http-host or --password-file", r.Host)
	}
	if origin := r.Header.Get("Origin"); origin != "" {
		if u, err := url.Parse(origin); err != nil || !strings.EqualFold(u.Host, r.Host) {
			return failf(CodeForbidden, "pages from %.80q may not use this node", origin)
		}
	}
	// Images, scripts and links carry no Origin. Only a link to the dashboard is harmless.
	site := r.Header.Get("Sec-Fetch-Site")
	link := r.URL.Path == "/" && reads(r) && r.Header.Get("Sec-Fetch-Dest") == "document"
	if (site == "cross-site" || site == "same-site") && !link {
		return failf(CodeForbidden, "pages of other sites may not use this node")
	}
	return nil
}

func (s *Server) knownHost(hostport string) bool {
	host := (&url.URL{Host: hostport}).Hostname()
	host = strings.TrimSuffix(strings.ToLower(host), ".")
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	// Browsers always send a name; some health checkers send none.
	return host == "" || host == "localhost" || slices.Contains(s.config.Hosts, host)
}

// authorized reports whether the request has the password, if there is one.
func (s *Server) authorized(r *http.Request) bool {
	if s.config.Password == "" {
		return true
	}
	_, given, _ := r.BasicAuth()
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		given = strings.TrimSpace(token)
	}
	// Hashes have one length, so the time taken does not reveal the password's.
	a, b := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(s.config.Password))
	return subtle.ConstantTimeCompare(a[:], b[:]) == 1
}

func challenge(w http.ResponseWriter) error {
	w.Header().Add("WWW-Authenticate", `Basic realm="Chordal", charset="UTF-8"`)
	w.Header().Add("WWW-Authenticate", `Bearer realm="Chordal"`)
	return failf(CodeUnauthorized, "the password is missing or wrong; send it as a Bearer token, or by Basic with any user name")
}

// protect sets the headers that stop a browser from running, keeping or sharing a reply.
func protect(h http.Header) {
	h.Set("Cache-Control", "no-store")
	h.Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'; sandbox")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("X-Frame-Options", "DENY")
}
