package httpapi_test

import (
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/chordal/chordal/internal/httpapi"
	"github.com/chordal/chordal/internal/httpapi/apitest"
)

// spec is openapi.yaml, made strict: a field that it does not name is an error.
var spec = sync.OnceValues(func() (*openapi3.T, error) {
	loader := openapi3.NewLoader()
	doc, err := loader.LoadFromFile("openapi.yaml")
	if err != nil {
		return nil, err
	}
	var forbidExtras func(*openapi3.SchemaRef)
	forbidExtras = func(ref *openapi3.SchemaRef) {
		if ref == nil {
			return
		}
		if len(ref.Value.Properties) > 0 {
			ref.Value.AdditionalProperties.Has = new(false)
		}
		forbidExtras(ref.Value.Items)
		for _, property := range ref.Value.Properties {
			forbidExtras(property)
		}
	}
	for _, schema := range doc.Components.Schemas {
		forbidExtras(schema)
	}
	return doc, doc.Validate(loader.Context)
})

// conform returns an error unless the file describes the reply. Every test's
// every reply passes through it.
func conform(r reply) error {
	doc, err := spec()
	if err != nil {
		return err
	}
	path := r.Request.URL.Path
	for _, keyed := range []string{"/v1/kv/", "/v1/lookup/"} {
		if strings.HasPrefix(path, keyed) {
			path = keyed + "{key}"
		}
	}
	item := doc.Paths.Value(path)
	if item == nil || item.GetOperation(r.Request.Method) == nil {
		return nil // TestTheFileAndTheServerHaveTheSameRoutes
	}
	described := item.GetOperation(r.Request.Method).Responses.Status(r.StatusCode)
	if described == nil {
		return errors.New("undescribed status")
	}
	for name, header := range described.Value.Headers {
		if header.Value.Required {
			if err := header.Value.Schema.Value.VisitJSON(r.Header.Get(name)); err != nil {
				return err
			}
		}
	}
	contentType, _, _ := strings.Cut(r.Header.Get("Content-Type"), ";")
	content := described.Value.Content[contentType]
	if content == nil && r.body != "" {
		return errors.New("undescribed content type " + contentType)
	}
	for values := json.NewDecoder(strings.NewReader(r.body)); strings.HasSuffix(contentType, "json"); {
		var value any
		if err := values.Decode(&value); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		if err := content.Schema.Value.VisitJSON(value); err != nil {
			return err
		}
	}
	return nil
}

func TestTheFileAndTheServerHaveTheSameRoutes(t *testing.T) {
	doc, err := spec()
	if err != nil {
		t.Fatal(err)
	}
	described := map[string][]string{}
	for path, item := range doc.Paths.Map() {
		for method, operation := range item.Operations() {
			var query []string
			for _, p := range slices.Concat(item.Parameters, operation.Parameters) {
				if p.Value.In == openapi3.ParameterInQuery {
					query = append(query, p.Value.Name)
				}
			}
			described[method+" "+path] = query
		}
	}
	served := httpapi.NewServer(apitest.NewNode().Config(httpapi.Config{})).Operations()
	sameSet := func(a, b []string) bool {
		return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
	}
	if !maps.EqualFunc(described, served, sameSet) {
		t.Errorf("the file has\n%v\nand the server\n%v", described, served)
	}
}

func TestEveryOperationSucceedsAsDescribed(t *testing.T) {
	api := serve(t, apitest.NewNode(), httpapi.Config{})
	for operation, query := range httpapi.NewServer(apitest.NewNode().Config(httpapi.Config{})).Operations() {
		api.do("PUT /v1/kv/k?ttl=1h", "v").is(http.StatusNoContent)
		api.do("PUT /v1/kv/%FF", "\xff").is(http.StatusNoContent)
		if slices.Contains(query, "key") {
			operation += "?key=k"
		} else if slices.Contains(query, "token") {
			operation += "?token=plan"
		}
		if r := api.do(strings.Replace(operation, "{key}", "k", 1), ""); r.StatusCode/100 != 2 {
			t.Errorf("%s: %s %s", operation, r.Status, r.body)
		}
	}
}

func TestAReplyThatStraysFromTheFileIsCaught(t *testing.T) {
	good := serve(t, apitest.NewNode(), httpapi.Config{}).do("GET /v1/node", "")
	for i, change := range [][2]string{{`"leads"`, `"led"`}, {`"slot":0`, `"slot":"0"`}, {`"id"`, `"extra":1,"id"`}} {
		bad := good
		bad.body = strings.Replace(good.body, change[0], change[1], 1)
		if conform(bad) == nil {
			t.Error("passed: change " + strconv.Itoa(i))
		}
	}
}
