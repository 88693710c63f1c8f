package metrics_test

import (
	"maps"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/chordal/chordal/internal/metrics"
)

// served returns the type and labels of each of our metrics, as the docs write them.
func served(t *testing.T) map[string]string {
	t.Helper()
	m := metrics.New()
	// These have no series until they are first used.
	m.Requests.WithLabelValues("http", "get", "ok")
	m.RequestSeconds.WithLabelValues("http", "get")
	m.Refused.WithLabelValues("malformed")
	m.Shards.WithLabelValues("healthy")
	families, err := m.Registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	shapes := map[string]string{}
	for _, family := range families {
		if !strings.HasPrefix(family.GetName(), "chordal_") {
			continue
		}
		shape := []string{strings.ToLower(family.GetType().String())}
		for _, label := range family.GetMetric()[0].GetLabel() {
			shape = append(shape, "`"+label.GetName()+"`")
		}
		shapes[family.GetName()] = strings.Join(shape, " ")
	}
	return shapes
}

func TestDocsListExactlyWhatIsServed(t *testing.T) {
	page, err := os.ReadFile("../../docs/metrics.md")
	if err != nil {
		t.Fatal(err)
	}
	shapes := served(t)
	documented := map[string]string{}
	for _, row := range regexp.MustCompile("(?m)^\\| `(chordal_\\w+)` \\| (\\w+) \\|([^|]*)\\|").FindAllStringSubmatch(string(page), -1) {
		documented[row[1]] = strings.TrimSpace(row[2] + strings.ReplaceAll(row[3], ",", ""))
	}
	if !maps.Equal(documented, shapes) {
		t.Errorf("documented: %v\n    served: %v", documented, shapes)
	}
	for _, name := range regexp.MustCompile(`chordal_\w+`).FindAllString(string(page), -1) {
		if shapes[strings.TrimSuffix(name, "_bucket")] == "" {
			t.Errorf("the docs use %s, which is not served", name)
		}
	}
}
