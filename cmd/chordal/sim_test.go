package main

import (
	"encoding/csv"
	"encoding/json"
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func runSim(t *testing.T, args ...string) (status int, stdout, stderr string) {
	var out, errs strings.Builder
	status = run(t.Context(), append([]string{"sim"}, args...), strings.NewReader(""), &out, &errs)
	return status, out.String(), errs.String()
}

func TestSimWritesJSONAndCSVAndSVG(t *testing.T) {
	csvPath, svgPath := filepath.Join(t.TempDir(), "t.csv"), filepath.Join(t.TempDir(), "t.svg")
	status, stdout, stderr := runSim(t, "failures", "--nodes", "60", "--lookups", "50", "--json", "--csv", csvPath, "--svg", svgPath)
	var result struct{ Rows []map[string]float64 }
	if err := json.Unmarshal([]byte(stdout), &result); status != statusDone || err != nil || len(result.Rows) != 6 || result.Rows[5]["published_path"] != 5.09 {
		t.Fatalf("status %d, %v\n%s%s", status, err, stdout, stderr)
	}

	data, _ := os.ReadFile(csvPath)
	if rows, err := csv.NewReader(strings.NewReader(string(data))).ReadAll(); err != nil || len(rows) != 7 || rows[0][2] != "published_path" || rows[6][2] != "5.09" {
		t.Errorf("%v\n%s", err, data)
	}
	var svg struct {
		Lines []struct {
			Points string `xml:"points,attr"`
		} `xml:"g>g>g>polyline"`
	}
	data, _ = os.ReadFile(svgPath)
	if err := xml.Unmarshal(data, &svg); err != nil || len(svg.Lines) != 4 || len(strings.Fields(svg.Lines[3].Points)) != 6 {
		t.Errorf("%v\n%s", err, data)
	}
}

func TestSimRefusesWrongCalls(t *testing.T) {
	for want, args := range map[string][]string{
		"need a base of 6":    {"--nodes", "5"},
		"--successors must":   {"--successors", "1"},
		"--runs must":         {"heal", "--runs", "0"},
		"--lookups must":      {"paths", "--lookups", "0"},
		"power of two":        {"balance", "--shards", "3"},
		"cannot write":        {"--csv", filepath.Join(t.TempDir(), "missing", "t.csv")},
		`unknown command "x"`: {"x"},
	} {
		if status, _, stderr := runSim(t, args...); status != statusUsage || !strings.Contains(stderr, want) {
			t.Errorf("%q: status %d, %s", args, status, stderr)
		}
	}
}
