// Package web draws rings in a browser: the live dashboard that every node
// serves, and the page that plays a trace of the model checker. Both run the
// scripts in assets as they are written, and fetch nothing from elsewhere.
package web

import (
	"embed"
	"net/http"
	"strings"
)

//go:generate go test -tags system -run TestPicture -picture ../../docs/dashboard.png

//go:embed assets
var assets embed.FS

// lockedDown forbids everything; each page then allows only its own script and
// style. Trusted Types makes the browser refuse to parse any string as markup,
// so a key or an address cannot become HTML even through a bug in a script.
const lockedDown = "default-src 'none'; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"

const dashboardPolicy = lockedDown +
	"; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; frame-ancestors 'none'"

// Handler serves the dashboard at / and its files under /assets/. The page
// expects to find v1/node, v1/ring and v1/lookup/?key= beside it.
func Handler() http.Handler { return http.HandlerFunc(serve) }

func serve(w http.ResponseWriter, r *http.Request) {
	name, contentType := route(r.URL.Path)
	body, err := assets.ReadFile(name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	header := w.Header()
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		header.Set("Allow", "GET, HEAD")
		http.Error(w, "the dashboard is read-only", http.StatusMethodNotAllowed)
		return
	}
	header.Set("Content-Type", contentType)
	header.Set("Content-Security-Policy", dashboardPolicy)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "no-referrer")
	// An upgraded node must not run its predecessor's scripts.
	header.Set("Cache-Control", "no-cache")
	_, _ = w.Write(body) // The browser has gone; there is nobody to tell.
}

// route returns the file behind a URL path, or "". It names the types itself
// because package mime asks the host, and browsers refuse a mistyped module.
func route(path string) (name, contentType string) {
	if path == "/" {
		return "assets/live.html", "text/html; charset=utf-8"
	}
	name = strings.TrimPrefix(path, "/")
	switch {
	case strings.HasSuffix(name, ".js"):
		return name, "text/javascript; charset=utf-8"
	case strings.HasSuffix(name, ".css"):
		return name, "text/css; charset=utf-8"
	case strings.HasSuffix(name, ".svg"):
		return name, "image/svg+xml"
	}
	return "", ""
}
