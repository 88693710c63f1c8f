package httpapi_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/chordal/chordal/internal/httpapi"
	"github.com/chordal/chordal/internal/httpapi/apitest"
	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/report"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type api struct {
	t         *testing.T
	addr      string
	transport *http.Transport
}

func serve(t *testing.T, node *apitest.Node, config httpapi.Config) api {
	a := api{t, node.Serve(t, config), &http.Transport{}}
	t.Cleanup(a.transport.CloseIdleConnections)
	return a
}

type reply struct {
	*http.Response
	t    *testing.T
	body string
}

// do sends "METHOD /target" with headers such as "If-Match: 1".
func (a api) do(line, body string, headers ...string) reply {
	a.t.Helper()
	return a.send(line, strings.NewReader(body), headers...)
}

func (a api) send(line string, body io.Reader, headers ...string) reply {
	a.t.Helper()
	method, target, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(a.t.Context(), method, "http://"+a.addr+target, body)
	if err != nil {
		a.t.Fatal(err)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Add(name, value)
		if name == "Host" {
			request.Host = value
		}
	}
	response, err := a.transport.RoundTrip(request)
	if err != nil {
		a.t.Fatal(err)
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	r := reply{response, a.t, string(content)}
	if err := errors.Join(err, conform(r)); err != nil {
		a.t.Fatalf("%.80s: %s: %v", line, r.Status, err)
	}
	return r
}

// is checks the status, and that the body has each of the parts.
func (r reply) is(status int, parts ...string) reply {
	r.t.Helper()
	if r.StatusCode != status || slices.ContainsFunc(parts, func(p string) bool { return !strings.Contains(r.body, p) }) {
		r.t.Errorf("%s %.80s %v: got %s %.300s, want %d %.80q", r.Request.Method, r.Request.URL, r.Request.Header, r.Status, r.body, status, parts)
	}
	return r
}

// keys returns every key that a scan finds, sorted.
func (a api) keys(query string) (keys []string) {
	a.t.Helper()
	for cursor := ""; ; {
		var page httpapi.Keys
		if err := json.Unmarshal([]byte(a.do("GET /v1/keys?"+query+"&cursor="+cursor, "").is(200).body), &page); err != nil {
			a.t.Fatal(err)
		}
		for _, key := range page.Keys {
			keys = append(keys, string(key.Bytes()))
		}
		if cursor = page.Cursor; cursor == "" {
			slices.Sort(keys)
			return keys
		}
	}
}

func TestAnyBytesAreAKey(t *testing.T) {
	api := serve(t, apitest.NewNode(), httpapi.Config{})
	var every []byte
	for b := range 256 {
		every = append(every, byte(b))
	}
	keys := []string{"", "/", "//", ".", "..", "a/../b", "b", "a/", "%", "%2F", "+", " ", "?x=1#y", string(every), strings.Repeat("\xff", kv.MaxKey)}
	for _, key := range keys {
		api.do("PUT /v1/kv/"+url.PathEscape(key), "<"+key+">", "If-None-Match: *").is(204)
	}
	for _, key := range keys {
		bare := strings.ReplaceAll(url.PathEscape(key), "%2F", "/")
		for _, target := range []string{"/" + bare, "?key=" + url.QueryEscape(key), "/?key=" + url.QueryEscape(key)} {
			api.do("GET /v1/kv"+target, "").is(200, "<"+key+">")
		}
	}
	slices.Sort(keys)
	if got := api.keys("count=2"); !slices.Equal(got, keys) {
		t.Errorf("a scan found %.20q", got)
	}
	if got := api.keys("match=a/*"); !slices.Equal(got, []string{"a/", "a/../b"}) {
		t.Errorf("a/* matched %.20q", got)
	}
}

func TestCompareAndSwap(t *testing.T) {
	api := serve(t, apitest.NewNode(), httpapi.Config{})
	api.do("PUT /v1/kv/k", "0", "If-Match: *").is(412, "does not exist")
	first := api.do("PUT /v1/kv/k", "1", "If-None-Match: *").is(204).Header.Get("ETag")
	api.do("PUT /v1/kv/k", "x", "If-None-Match: *").is(412, "precondition_failed")
	api.do("GET /v1/kv/k", "", "If-None-Match: \"x\", "+first).is(304)
	second := api.do("PUT /v1/kv/k", "2", "If-Match: "+first).is(204).Header.Get("ETag")
	for _, stale := range []string{first, `"junk"`, `"0"`} {
		for _, method := range []string{"GET", "PUT", "DELETE"} {
			if got := api.do(method+" /v1/kv/k", "", "If-Match: "+stale).is(412).Header.Get("ETag"); got != second {
				t.Errorf("a conflict names version %s, want %s", got, second)
			}
		}
	}
	for _, unsupported := range []string{"If-Match: ", "If-Match: " + first + "," + second, "If-None-Match: " + first, "If-Unmodified-Since: x", "Content-Range: bytes 0-0/9", "Content-Encoding: gzip"} {
		api.do("PUT /v1/kv/k", "x", unsupported).is(400)
	}
	if r := api.do("HEAD /v1/kv/k", "").is(200); r.ContentLength != 1 || r.Header.Get("ETag") != second {
		t.Errorf("HEAD gave %v", r.Header)
	}
	api.do("GET /v1/kv/k", "", "If-None-Match: "+first).is(200, "2")
	api.do("DELETE /v1/kv/k", "", "If-Match: "+second).is(204)
	api.do("DELETE /v1/kv/k", "").is(404, "not_found")
}

func TestTTL(t *testing.T) {
	node := apitest.NewNode()
	api := serve(t, node, httpapi.Config{})
	api.do("PUT /v1/kv/k?ttl=1h", "v").is(204)
	for _, bad := range []string{"ttl=30", "ttl=", "ttl=0s", "ttl=-1s", "tll=1h", "ttl=1h&ttl=2h", "ttl=%zz", "key=other"} {
		api.do("PUT /v1/kv/k?"+bad, "x").is(400, "bad_request")
	}
	node.Advance(30 * time.Minute)
	left, _ := time.ParseDuration(api.do("GET /v1/kv/k", "").is(200, "v").Header.Get("Chordal-Ttl-Ms") + "ms")
	if left <= 0 || left > 30*time.Minute {
		t.Errorf("%v left", left)
	}
	node.Advance(30 * time.Minute)
	api.do("GET /v1/kv/k", "").is(404)
}

func TestErrorsTellWhatMayHaveHappened(t *testing.T) {
	node := apitest.NewNode()
	api := serve(t, node, httpapi.Config{})
	node.Fail(fmt.Errorf("%w: no majority", kv.ErrUnavailable))
	api.do("PUT /v1/kv/secret-key", "secret-value").is(503, `"unavailable"`, "no majority")
	api.do("POST /v1/import", `{"key":"a","value":""}`).is(504, `"outcome_unknown"`, "no majority")
	for _, err := range []error{kv.ErrUnknown, errors.New("unforeseen")} {
		node.Fail(err)
		api.do("DELETE /v1/kv/k", "").is(504, `"outcome_unknown"`)
		api.do("GET /v1/kv/k", "").is(503, `"unavailable"`)
	}
	api.do("GET /v1/nothing", "").is(404, "no_route")
	api.do("GET /v1/leave", "").is(405, "POST")
	api.do("GET /v1/kv", "").is(400, "key is missing")
	api.do("GET /v1/keys?cursor=x", "").is(400, "cursor")
	metrics := api.do("GET /metrics", "").is(200,
		`chordal_requests_total{command="put",outcome="unavailable",protocol="http"} 1`,
		`chordal_requests_total{command="delete",outcome="unknown",protocol="http"} 2`)
	if strings.Contains(metrics.body, "secret") {
		t.Error("a key or value reached a metric")
	}
}

func TestImportIsUndoneByExport(t *testing.T) {
	api := serve(t, apitest.NewNode(), httpapi.Config{})
	var want []string
	for i := range 2*kv.MaxOps + 1 {
		want = append(want, fmt.Sprintf(`{"key":"%d","value":"new"}`+"\n", i))
	}
	want = append(want, `{"key_base64":"/w==","value":"","expires_at":"2200-01-01T00:00:00.001Z"}`+"\n")
	lines := `{"key":"0","value":"old"}` + "\n" + strings.Join(want, "")
	api.do("POST /v1/import", lines+"oops").is(400, "line 8196")
	if keys := api.keys(""); len(keys) > 0 {
		t.Errorf("a refused import stored %d keys", len(keys))
	}
	api.do("POST /v1/import", lines).is(200, `"imported":8195`)
	var got []string
	for cursor := "0"; cursor != ""; {
		page := api.do("GET /v1/export?cursor="+cursor, "").is(200)
		got, cursor = slices.AppendSeq(got, strings.Lines(page.body)), page.Header.Get(httpapi.CursorHeader)
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		t.Errorf("the export has %d lines, and differs from the %d imported", len(got), len(want))
	}
}

func TestLeave(t *testing.T) {
	leave := func(steps int, err error) reply {
		node := apitest.NewNode()
		node.OnLeave = func(_ context.Context, progress func(report.Leave)) error {
			for i := range steps {
				progress(report.Leave{Total: 2, Remaining: 2 - i})
			}
			return err
		}
		return serve(t, node, httpapi.Config{}).do("POST /v1/leave", "")
	}
	leave(2, nil).is(200, `"remaining":2,"done":false`, `"remaining":1,"done":false`, `"remaining":0,"done":true`)
	leave(0, apitest.ErrRefused).is(409, `"code":"refused"`)
	leave(1, apitest.ErrRefused).is(200, `"done":false,"error":{"code":"refused"`)
}

func TestHangingUpCallsALeaveOff(t *testing.T) {
	node, calledOff := apitest.NewNode(), make(chan struct{})
	node.OnLeave = func(ctx context.Context, progress func(report.Leave)) error {
		progress(report.Leave{Total: 1, Remaining: 1})
		<-ctx.Done()
		close(calledOff)
		return ctx.Err()
	}
	api := serve(t, node, httpapi.Config{})
	response, err := (&http.Client{Transport: api.transport}).Post("http://"+api.addr+"/v1/leave", "", strings.NewReader("{}"))
	if err != nil {
		t.Fatal(err)
	}
	response.Body.Close()
	<-calledOff
}

func TestRecoveryNeedsItsPlansToken(t *testing.T) {
	node := apitest.NewNode()
	api := serve(t, node, httpapi.Config{})
	api.do("GET /v1/recovery", "").is(200, `"token":"plan"`)
	api.do("POST /v1/recovery", "").is(400)
	api.do("POST /v1/recovery?token=old", "").is(409, "changed")
	if node.Recovered.Load() {
		t.Error("recovered without the token")
	}
	api.do("POST /v1/recovery?token=plan", "").is(200)
	if !node.Recovered.Load() {
		t.Error("did not recover")
	}
}
