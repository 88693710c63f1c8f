package web_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/chordal/chordal/internal/web"
)

func TestHandler(t *testing.T) {
	for _, c := range []struct {
		method, path string
		status       int
		contentType  string
	}{
		{"GET", "/", 200, "text/html"},
		{"HEAD", "/", 200, "text/html"},
		{"GET", "/assets/live.js", 200, "text/javascript"},
		{"GET", "/assets/page.css", 200, "text/css"},
		{"GET", "/assets/icon.svg", 200, "image/svg+xml"},
		{"GET", "/assets/", 404, "text/plain"},
		{"GET", "/assets/trace.html", 404, "text/plain"},
		{"GET", "/assets/../eslint.config.js", 404, "text/plain"},
		{"POST", "/", 405, "text/plain"},
	} {
		w := httptest.NewRecorder()
		web.Handler().ServeHTTP(w, httptest.NewRequest(c.method, c.path, nil))
		if got := w.Header().Get("Content-Type"); w.Code != c.status || !strings.HasPrefix(got, c.contentType) {
			t.Errorf("%s %s: %d %s, want %d %s", c.method, c.path, w.Code, got, c.status, c.contentType)
		}
		policy := w.Header().Get("Content-Security-Policy")
		strict := strings.Contains(policy, "default-src 'none'") && strings.Contains(policy, "frame-ancestors 'none'") && !strings.Contains(policy, "unsafe")
		if w.Code == http.StatusOK && !strict {
			t.Errorf("%s %s has the policy %q", c.method, c.path, policy)
		}
	}
}
