package httpapi_test

import (
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/chordal/chordal/internal/httpapi"
	"github.com/chordal/chordal/internal/httpapi/apitest"
	"github.com/chordal/chordal/internal/kv"
)

func basic(credentials string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(credentials))
}

func TestOnlyTheHealthRoutesNeedNoPassword(t *testing.T) {
	node := apitest.NewNode()
	node.NotReady = errors.New("waiting for b.example")
	config := httpapi.Config{Password: "s3:cr é", Pprof: http.NotFoundHandler()}
	api := serve(t, node, config)
	operations := httpapi.NewServer(node.Config(config)).Operations()
	operations["GET /debug/pprof/"], operations["GET /assets/x.js"], operations["GET /healthz/../v1/node"] = nil, nil, nil
	delete(operations, "GET /healthz")
	delete(operations, "GET /readyz")
	for operation := range operations {
		if r := api.do(operation, "").is(401, "unauthorized"); !r.Close || !strings.HasPrefix(r.Header.Get("WWW-Authenticate"), "Basic") {
			t.Errorf("%s: the connection stays open, or a browser would not ask: %v", operation, r.Header)
		}
	}
	api.do("GET /healthz", "").is(200)
	if r := api.do("GET /readyz", "").is(503); strings.Contains(r.body, "b.example") {
		t.Error("a stranger learned a peer's address")
	}
	for _, wrong := range []string{"Authorization: Bearer", "Authorization: Bearer s3", "Authorization: s3:cr é", basic("s3:cr é"), basic(":s3:cr é!")} {
		api.do("GET /v1/node", "", wrong).is(401)
	}
	for _, right := range []string{"Authorization: Bearer s3:cr é", "Authorization: bearer s3:cr é", basic(":s3:cr é"), basic("anyone:s3:cr é")} {
		api.do("GET /v1/node", "", right, "Host: any.example").is(200)
		api.do("GET /readyz", "", right).is(503, "b.example")
		api.do("GET /v1/node", "", right, "Origin: http://other.example").is(403)
	}
}

func TestOtherSitesAreKeptOut(t *testing.T) {
	api := serve(t, apitest.NewNode(), httpapi.Config{Hosts: []string{"db.example"}})
	for _, header := range []string{
		"Host: other.example:7480", "Host: 127.0.0.1.other.example", "Host: localhost.other.example",
		"Origin: http://other.example", "Origin: null", "Origin: http://127.0.0.1:1",
		"Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site",
	} {
		for _, operation := range []string{"PUT /v1/kv/k", "GET /v1/keys", "POST /v1/leave", "OPTIONS /v1/kv/k", "GET /"} {
			api.do(operation, "", header).is(403, "forbidden")
		}
	}
	api.do("GET /v1/kv/k", "").is(404)
	for _, header := range []string{
		"Host: localhost:7480", "Host: [::1]:7480", "Host: 192.0.2.1", "Host: DB.example.:80",
		"Origin: http://" + api.addr, "Sec-Fetch-Site: same-origin", "Sec-Fetch-Site: none",
	} {
		api.do("PUT /v1/kv/k", "", header).is(204)
	}
	link := []string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: document"}
	api.do("GET /", "", link...).is(200)
	api.do("GET /v1/kv/k", "", link...).is(403)
}

func TestAValueIsNeverAPage(t *testing.T) {
	api := serve(t, apitest.NewNode(), httpapi.Config{})
	api.do("PUT /v1/kv/page.html", "<html><h1>hi</h1>", "Content-Type: text/html").is(204)
	r := api.do("GET /v1/kv/page.html", "").is(200)
	for name, want := range map[string]string{
		"Content-Type": "application/octet-stream", "X-Content-Type-Options": "nosniff", "Content-Disposition": "attachment",
		"Content-Security-Policy": "sandbox", "Cross-Origin-Resource-Policy": "same-origin",
	} {
		if !strings.Contains(r.Header.Get(name), want) {
			t.Errorf("%s is %q, want %q", name, r.Header.Get(name), want)
		}
	}
	if policy := api.do("GET /", "").is(200).Header.Get("Content-Security-Policy"); strings.Contains(policy, "sandbox") {
		t.Errorf("the dashboard cannot run under %q", policy)
	}
}

func TestProfilesAreBehindTheirFlag(t *testing.T) {
	profiles := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusOK) })
	serve(t, apitest.NewNode(), httpapi.Config{}).do("GET /debug/pprof/heap", "").is(404)
	serve(t, apitest.NewNode(), httpapi.Config{Pprof: profiles}).do("GET /debug/pprof/heap", "").is(200)
}

func TestSizeLimits(t *testing.T) {
	api := serve(t, apitest.NewNode(), httpapi.Config{})
	largest := strings.Repeat("v", kv.MaxValue)
	chunked := func(s string) io.Reader { return io.MultiReader(strings.NewReader(s)) }
	api.do("PUT /v1/kv/a", largest).is(204)
	api.send("PUT /v1/kv/b", chunked(largest)).is(204)
	api.send("PUT /v1/kv/b", chunked(largest+"v")).is(413, "16 MiB")
	if r := api.do("GET /v1/kv/b", "").is(200); r.body != largest {
		t.Errorf("got %d bytes back", len(r.body))
	}
	api.do("PUT /v1/kv/"+strings.Repeat("%FF", kv.MaxKey+1), "").is(413, "16 KiB")
	api.do("GET /v1/keys?match="+strings.Repeat("*", kv.MaxPattern+1), "").is(413, "1 KiB")
}
