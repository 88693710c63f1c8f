package httpapi

import (
	"context"
	_ "embed" // for openapi.yaml
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/web"
)

//go:embed openapi.yaml
var openAPI string

// route is one operation. http.ServeMux will not do, since it tidies paths,
// and "a//b" and ".." are keys.
type route struct {
	method, path string
	name         string // in metrics
	serve        func(*exchange) error
	params       []string // the query parameters of a route under /v1
	keyed        bool     // a key follows the path, or is in ?key=
	tree         bool     // anything may follow the path
	open         bool     // needs no password
}

func (s *Server) newRoutes() []route {
	const get, put, post, del = http.MethodGet, http.MethodPut, http.MethodPost, http.MethodDelete
	dashboard := plain(web.Handler())
	routes := []route{
		{method: get, path: "/v1/kv", name: "get", serve: s.get, keyed: true},
		{method: put, path: "/v1/kv", name: "put", serve: s.put, keyed: true, params: []string{"ttl"}},
		{method: del, path: "/v1/kv", name: "delete", serve: s.delete, keyed: true},
		{method: get, path: "/v1/keys", name: "keys", serve: s.keys, params: []string{"match", "cursor", "count"}},
		{method: get, path: "/v1/export", name: "export", serve: s.export, params: []string{"cursor"}},
		{method: post, path: "/v1/import", name: "import", serve: s.importLines},
		{method: get, path: "/v1/node", name: "node", serve: s.node},
		{method: get, path: "/v1/ring", name: "ring", serve: s.ring, params: []string{"fresh"}},
		{method: get, path: "/v1/lookup", name: "lookup", serve: s.lookup, keyed: true},
		{method: post, path: "/v1/leave", name: "leave", serve: s.leave},
		{method: get, path: "/v1/recovery", name: "plan_recovery", serve: s.planRecovery},
		{method: post, path: "/v1/recovery", name: "recover", serve: s.recover, params: []string{"token"}},
		{method: get, path: "/healthz", serve: fixed(plainText, "ok\n"), open: true},
		{method: get, path: "/readyz", serve: s.ready, open: true},
		{method: get, path: "/metrics", serve: plain(promhttp.HandlerFor(s.config.Metrics.Registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8}))},
		{method: get, path: "/openapi.yaml", serve: fixed("application/yaml", openAPI)},
		{method: get, path: "/", serve: dashboard},
		{method: get, path: "/assets/", serve: dashboard, tree: true},
	}
	if s.config.Pprof != nil {
		routes = append(routes, route{method: get, path: "/debug/pprof/", serve: plain(s.config.Pprof), tree: true})
	}
	return routes
}

const plainText = "text/plain; charset=utf-8"

func plain(h http.Handler) func(*exchange) error {
	return func(x *exchange) error {
		h.ServeHTTP(x, x.request)
		return nil
	}
}

func fixed(contentType, body string) func(*exchange) error {
	return func(x *exchange) error {
		x.send(http.StatusOK, contentType, []byte(body))
		return nil
	}
}

func (r *route) matches(path string) bool {
	rest, ok := strings.CutPrefix(path, r.path)
	return ok && (rest == "" || r.tree || r.keyed && rest[0] == '/')
}

func (s *Server) serveHTTP(w http.ResponseWriter, r *http.Request) {
	began := time.Now()
	ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
	defer cancel()
	x := s.newExchange(ctx, w, r)
	defer x.store.Account.Close()
	protect(w.Header())
	w.Header().Set(VersionHeader, "1")

	route, allowed := s.find(r)
	outcome := "ok"
	if err := s.dispatch(x, route, allowed); err != nil {
		failure := classify(r, err)
		outcome = failure.Code.outcome()
		if !x.streaming {
			_ = x.sendJSON(failure.Code.status(), failure) // two strings always encode
		}
	}
	if route != nil && route.name != "" {
		s.config.Metrics.Requests.WithLabelValues("http", route.name, outcome).Inc()
		s.config.Metrics.RequestSeconds.WithLabelValues("http", route.name).Observe(time.Since(began).Seconds())
	}
}

// find returns the request's route, or else the methods that its path allows.
func (s *Server) find(r *http.Request) (_ *route, allowed []string) {
	for i := range s.routes {
		route := &s.routes[i]
		if !route.matches(r.URL.Path) {
			continue
		}
		if route.method == r.Method || route.method == http.MethodGet && r.Method == http.MethodHead {
			return route, nil
		}
		allowed = append(allowed, route.method)
	}
	return nil, allowed
}

func (s *Server) dispatch(x *exchange, route *route, allowed []string) error {
	r := x.request
	if err := s.checkSite(r); err != nil {
		x.Header().Set("Connection", "close")
		return err
	}
	if !s.authorized(r) {
		x.Header().Set("Connection", "close") // a stranger gets one request a connection
		if route == nil || !route.open {
			return challenge(x)
		}
	}
	switch {
	case allowed != nil:
		x.Header().Set("Allow", strings.Join(allowed, ", "))
		return failf(CodeMethod, "this route takes %s", strings.Join(allowed, ", "))
	case route == nil:
		return failf(CodeNoRoute, "no such route; /openapi.yaml lists them")
	case strings.HasPrefix(route.path, "/v1/"):
		if err := x.parseTarget(route); err != nil {
			return err
		}
	}
	return route.serve(x)
}

// parseTarget sets the query and the key. It refuses parameters that the route
// does not know: a mistyped ttl would store a key for ever, and a "?" that was
// meant as part of a key would store another key.
func (x *exchange) parseTarget(route *route) (err error) {
	if x.query, err = url.ParseQuery(x.request.URL.RawQuery); err != nil {
		return failf(CodeBadRequest, "the query: %v", err)
	}
	for name, values := range x.query {
		if !slices.Contains(route.params, name) && (name != "key" || !route.keyed) {
			return failf(CodeBadRequest, "unknown query parameter %.40q; write a ? in a key as %%3F", name)
		}
		if len(values) > 1 {
			return failf(CodeBadRequest, "the query parameter %s is given twice", name)
		}
	}
	if !route.keyed {
		return nil
	}
	key, inPath := strings.CutPrefix(x.request.URL.Path, route.path+"/")
	switch inQuery := x.query.Has("key"); {
	case inQuery && inPath && key != "":
		return failf(CodeBadRequest, "the key is given both in the path and in the query")
	case inQuery:
		key = x.query.Get("key")
	case !inPath:
		return failf(CodeBadRequest, "the key is missing; use %s/KEY or %[1]s?key=KEY", route.path)
	}
	if len(key) > kv.MaxKey {
		return kv.KeyTooLarge
	}
	x.key = []byte(key)
	return nil
}
