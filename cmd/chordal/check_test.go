package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func checked(t *testing.T, line string, more ...string) transcript {
	return typed(t, "", append(strings.Fields("check "+line), more...)...)
}

type reachOutput struct {
	States     int
	Complete   bool
	Violations []struct {
		Property string
		Trace    []json.RawMessage
	}
}

func reachOutputOf(r transcript) (out reachOutput) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.stdout), &out); err != nil {
		r.t.Fatal(err, r.stdout)
	}
	return out
}

func TestCheckReach(t *testing.T) {
	checked(t, "reach --nodes 5 --successors 2 --base 2,0,1").gives(statusDone, "holds  EventuallyIdeal", "complete: 969 states")
	out := reachOutputOf(checked(t, "reach --nodes 5 --successors 2 --base 0,1,2 --json").gives(statusDone, `"violations": []`))
	if out.States != 969 || !out.Complete {
		t.Errorf("%+v", out)
	}
	out = reachOutputOf(checked(t, "reach --nodes 4 --property noejects --json").gives(statusNo))
	if v := out.Violations; len(v) != 1 || v[0].Property != "NoEjects" || len(v[0].Trace) != 10 {
		t.Errorf("%+v", out)
	}
	if out = reachOutputOf(checked(t, "reach --nodes 4 --protocol original --json").gives(statusNo)); len(out.Violations) != 7 {
		t.Errorf("%d violations", len(out.Violations))
	}
	checked(t, "reach --nodes 5 --no-rejoin --property NoEjects,NoConflictingDates").gives(statusDone)
	checked(t, "reach --nodes 6 --no-rejoin --property NoEjects,NoConflictingDates").gives(statusNo,
		"NoConflictingDates is violated after 21 events", "NoEjects is violated after 22 events")
	checked(t, "reach --nodes 4 --healing").gives(statusDone, "with healing")
}

func TestAnUnfinishedCheckNeverSaysHolds(t *testing.T) {
	for _, line := range []string{
		"reach --nodes 7 --memory 2MiB", "reach --nodes 7 --timeout 1ns", "reach --nodes 7 --memory 2M --json",
		"proof --timeout 1ns", "proof --invariant trial --nodes 3 --successors 2",
	} {
		if r := checked(t, line).gives(statusUnknown, "incomplete"); strings.Contains(r.stdout, "holds") {
			t.Errorf("%s:\n%s", line, r.stdout)
		}
	}
}

func TestCheckProof(t *testing.T) {
	checked(t, "proof --nodes 5 --successors 2").gives(statusDone, "holds       ValidNetworkIsImprovable", "becomes ideal")
	checked(t, "proof --nodes 4 --successors 3 --json").gives(statusDone, `"holds": true`, `"name": "RepairLowersTheError"`)
	checked(t, "proof --invariant trial --successors 2").gives(statusNo, "one event breaks OrderedSuccessorLists")
	checked(t, "proof --invariant trial --json").gives(statusNo, `"holds": false`, `"trace": [`)
}

func TestCheckScenario(t *testing.T) {
	checked(t, "scenario").gives(statusDone, "ring-of-one", "Node 10 joins between 7 and 19")
	source := checked(t, "scenario join --source").gives(statusDone).stdout
	typed(t, source, "check", "scenario", "-").prints(checked(t, "scenario join").stdout)
	checked(t, "scenario disorder --json").gives(statusDone, `"surprises": []`, `"event": "Fail"`)
	checked(t, "scenario", saved(t, "base 1 2 3\nexpect not ideal")).gives(statusNo, "line 2: the network is ideal")
	checked(t, "scenario", saved(t, "base 1 2 3\n1 Fail")).fails(statusUsage, "file: line 2: Fail cannot happen")
}

func TestCheckWritesTraces(t *testing.T) {
	dir := t.TempDir()
	html, dot, save := filepath.Join(dir, "a.html"), filepath.Join(dir, "a.dot"), filepath.Join(dir, "a.chord")
	checked(t, "reach --nodes 4 --html", html).gives(statusDone, "no trace")
	checked(t, "reach --nodes 4 --property NoEjects --html", html, "--dot", dot, "--save", save).gives(statusNo, "Wrote "+html)
	checked(t, "scenario", save, "--html", save).fails(statusUsage, "would be overwritten")
	checked(t, "scenario", save).gives(statusDone, "NoEjects is broken")
	for path, want := range map[string]string{html: "<script", dot: "digraph"} {
		if got, err := os.ReadFile(path); err != nil || !strings.Contains(string(got), want) || !strings.Contains(string(got), "after 10 events") {
			t.Errorf("%s: %.100s, %v", path, got, err)
		}
	}
	checked(t, "reach --html", filepath.Join(dir, "missing", "a.html")).fails(statusUsage, "no directory")
	checked(t, "reach --dot", dir).fails(statusUsage, "it is a directory")
}

func TestCheckRefusesWrongCalls(t *testing.T) {
	for line, want := range map[string]string{
		"prove":                                    `no "prove"`,
		"reach --base 0,1":                         "Name 3 nodes in --base",
		"reach --nodes 2":                          "use more nodes or fewer successors",
		"reach --successors 9223372036854775807":   "too small",
		"reach --nodes 13":                         "1 to 12 nodes",
		"reach --successors 0":                     "at least 1 entry",
		"reach --base 0,1,5":                       "identifiers 0 to 4",
		"reach --base 0,1,1":                       "names 1 twice",
		"reach --base=":                            "as in 0,1,2",
		"reach --protocol new":                     "correct or original",
		"reach --protocol original --base 0,1,2":   "starts from one node",
		"reach --protocol original --successors 3": "with 2 successors",
		"reach --protocol original --healing":      "for the correct protocol",
		"reach --property Peace":                   "there are AtLeastOneRing",
		"reach --memory 100":                       "such as 512MiB",
		"reach --memory NaNG":                      "such as 512MiB",
		"reach --timeout -1s":                      "negative",
		"proof --nodes 3":                          "too small",
		"proof --nodes 17":                         "1 to 16 nodes",
		"proof --invariant best":                   "final or trial",
		"proof --html a.html":                      "--invariant trial",
		"scenario nonesuch":                        "neither a file nor one of arc",
		"scenario --source":                        "name a scenario",
	} {
		checked(t, line).fails(statusUsage, want)
	}
}
