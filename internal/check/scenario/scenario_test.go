package scenario

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/chordal/chordal/internal/check/model"
	"github.com/chordal/chordal/internal/check/reach"
	"github.com/chordal/chordal/internal/check/trace"
)

func play(source string) (*Result, error) {
	s, err := Parse(strings.NewReader(source))
	if err != nil {
		return nil, err
	}
	return s.Play()
}

func mustPlay(t *testing.T, source string) *trace.Trace {
	t.Helper()
	result, err := play(source)
	if err != nil || len(result.Surprises) > 0 {
		t.Fatalf("%+v, %v:\n%s", result, err, source)
	}
	return result.Trace
}

func builtIn(name string) string {
	source, _ := Source(name)
	return string(source)
}

func TestNamedScenariosGoAsTheyExpect(t *testing.T) {
	if len(Names()) == 0 {
		t.Fatal("none is built in")
	}
	for _, name := range Names() {
		if run := mustPlay(t, builtIn(name)); run.Events() == 0 || !strings.Contains(builtIn(name), "\nexpect ") {
			t.Errorf("%s shows nothing", name)
		}
	}
}

const joined = "base 7 19 40\n10 JoinLookup\n10 Join\n"

func TestEachExpectationCanFail(t *testing.T) {
	for source, want := range map[string]string{
		joined + "expect ideal":                              "line 4: the network is not ideal",
		"base 1 2 3\nexpect not ideal":                       "line 2: the network is ideal",
		joined + "expect error 0":                            "line 4: the error is 6, not 0",
		joined + "expect broken OrderedRing":                 "line 4: OrderedRing holds",
		joined + "expect node 10":                            "line 4: the node is (10 successors 19 40), not (10)",
		joined + "expect node 7 successors 19 40":            "line 4: the node is (7 successors 19 40 predecessor 40), not (7 successors 19 40)",
		"successors 1\nnode 1 successors 1":                  `NoDuplicates is broken from the start, and no line says "expect broken NoDuplicates"`,
		"successors 1\nbase 1 2\n2 Crash":                    `AtLeastOneRing is broken by event 1, and no line says "expect broken AtLeastOneRing"`,
		"node 1 successors 2 3\nexpect holds atleastonering": "line 2: AtLeastOneRing is broken",
	} {
		if result, err := play(source); err != nil || !slices.Contains(result.Surprises, want) {
			t.Errorf("%q: %+v, %v; want %q", source, result, err, want)
		}
	}
}

func TestMistakesAreExplained(t *testing.T) {
	var crowd string
	for i := range model.MaxNodes + 1 {
		crowd += fmt.Sprint(" ", i)
	}
	for source, want := range map[string]string{
		"":                              "has no members",
		"base":                          "line 1: the base names no node",
		"base 1 2":                      "line 1: the stable base is too small",
		"base 1 2 1":                    "line 1: the base names 1 twice",
		"base 1 2 0x3":                  `line 1: an identifier is a whole number below 2^64, in decimal, not "0x3"`,
		"base" + crowd:                  "line 1: a scenario may name at most 64 nodes",
		"base 1 2 3\n\nbase 4 5 6":      `line 3: "base" was already given on line 1`,
		"protocol new":                  "line 1: the protocol is correct or original",
		"successors 0":                  "line 1: the number of successors is from 1 to 16",
		"protocol original\nbase 1 2 3": "line 2: original Chord starts from one node",
		"protocol original\nsuccessors 3\nbase 1": "line 2: original Chord is modelled with 2",
		"protocol original\nnode 1 pending 2":     "nothing is pending in original Chord",
		"node 1 successors 2":                     "line 1: node 1: its list has length 1, but lists here have length 2",
		"node 1 2 3":                              `line 1: cannot use "2 3" here`,
		"node 1 predecessor 2 3":                  `line 1: cannot use "predecessor 2 3" here`,
		"node 1 predecessor 2":                    "so it has no predecessor",
		"node 1\nnode 1":                          "line 2: node 1: it is given twice",
		"base 1 2 3\nnode 2":                      "it is of the base",
		"title caf\xe9":                           "line 1: this is not UTF-8",
		joined + "successors 3":                   `line 4: "successors" must come before`,
		joined + "node 10":                        `did you mean "expect node"`,
		joined + "join 10":                        `line 4: cannot read "join 10"`,
		joined + "10 Stabilize":                   `line 4: this protocol has no event "Stabilize"; it has JoinLookup, Join, StabilizeFromOld`,
		joined + "7 Fail":                         "line 4: Fail cannot happen at node (7 successors 19 40 predecessor 40); it needs that the node is a member outside the base",
		joined + "11 Crash":                       "line 4: Crash cannot happen",
		joined + "19 Rectify":                     `line 4: here this event must be "19 Rectify 7" or "19 Rectify 10"`,
		joined + "40 Rectify 7":                   `line 4: here this event must be "40 Rectify 19"`,
		joined + "expect":                         `line 4: after "expect" comes`,
		joined + "expect error lots":              "line 4: the error is a whole number",
		joined + "expect holds Peace":             `line 4: no property is called "Peace"`,
		joined + "expect holds EventuallyIdeal":   "line 4: EventuallyIdeal is about endless runs",
		strings.Repeat("1 Fail\n", maxEvents+1):   "at most 5000 events",
		strings.Repeat("#", maxBytes+1):           "at most 1 MiB",
	} {
		if _, err := play(source); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q: %v; want %q", source, err, want)
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	source := "title Café #1\nbase 7 19 18446744073709551615\n10 JoinLookup # asks 7\n10 Join\n"
	want := mustPlay(t, source).Story()
	if !strings.HasPrefix(want, "Café #1\n") || !strings.Contains(want, "none -> 19 18446744073709551615") {
		t.Fatal(want)
	}
	wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+source)))
	for name, variant := range map[string]string{
		"a byte-order mark": "\ufeff" + source,
		"UTF-16":            string(wide),
		"CRLF":              strings.ReplaceAll(source, "\n", "\r\n"),
		"CR":                strings.ReplaceAll(source, "\n", "\r"),
		"tabs":              strings.ReplaceAll(source, " ", " \t"),
		"no-break spaces":   strings.ReplaceAll(source, " ", "\u00a0"),
		"commas and case":   strings.NewReplacer("base 7 19", "BASE 7, 19,", "Join", "join").Replace(source),
		"a legacy comment":  source + "# caf\xe9",
	} {
		if got := mustPlay(t, variant).Story(); got != want {
			t.Errorf("%s: got\n%s", name, got)
		}
	}
}

// sameRun checks that a trace, written and read, has the same events and states.
func sameRun(t *testing.T, run *trace.Trace) {
	t.Helper()
	var saved bytes.Buffer
	if err := Write(&saved, run); err != nil {
		t.Fatal(err)
	}
	summary := func(run *trace.Trace) trace.JSON {
		j := run.JSON()
		for i := range j.Trace {
			j.Trace[i].Broken = nil // a scenario watches more than a search does
		}
		j.Loop = 0
		return j
	}
	if got, want := summary(mustPlay(t, saved.String())), summary(run); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestFoundTracesCanBeSavedAndPlayed(t *testing.T) {
	for _, c := range []reach.Config{
		{Protocol: model.Original{}, Nodes: 4, Properties: model.Claims(model.Original{})},
		{Protocol: model.Shipped(), Nodes: 5, Properties: model.Named("NoEjects", "SummedErrorFalls", "WeakFairnessSuffices")},
	} {
		c.Successors, c.Memory = 2, 1<<30
		result, err := reach.Run(t.Context(), c)
		if err != nil || len(result.Violations) != len(c.Properties) {
			t.Fatal(result, err)
		}
		for _, v := range result.Violations {
			sameRun(t, v.Trace)
		}
	}
}

// FuzzScenario requires any text to be refused, or else to play, to print in
// every form, and to survive being written and read.
func FuzzScenario(f *testing.F) {
	for _, name := range Names() {
		f.Add(builtIn(name))
	}
	f.Add("node 1 successors 1 1 pending 1\nnode 2 pending 2\n1 StabilizeFromNewSuccessor\n2 Join\n1 Consider 5\n1 RectifyFromAnyMember 1")
	f.Add("protocol original\nnode 1 successors 2 1 predecessor 3\n1 Update\n1 Flush\n1 Reconcile\n1 Crash\nexpect holds OrderedAppendages")
	f.Fuzz(func(t *testing.T, source string) {
		result, err := play(source)
		if err != nil {
			return
		}
		run := result.Trace
		if story := run.Story(); strings.ContainsAny(story, "\x00\x1b") {
			t.Errorf("the story has control characters: %q", story)
		}
		for _, err := range []error{run.WriteGraphviz(io.Discard), run.WriteHTML(io.Discard), json.NewEncoder(io.Discard).Encode(run.JSON())} {
			if err != nil {
				t.Error(err)
			}
		}
		if len(trace.Present(run.Steps[0].State)) > 0 {
			sameRun(t, run)
		}
	})
}
