package web

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"html/template"
	"io"
	"regexp"
	"slices"
	"strconv"

	"github.com/chordal/chordal/chord"
)

// Trace is a run of the protocol, to be played one event at a time.
type Trace struct {
	Title   string
	Summary string // what the run shows, in a sentence or two; optional
	Base    []chord.ID
	R       int
	// Places is the number of identifiers on the circle. If it is zero, the
	// identifiers that occur are spaced evenly, in order.
	Places uint64
	// Names replaces identifiers' decimal labels; optional.
	Names map[chord.ID]string
	// Steps starts with the initial state, which has no actor.
	Steps []Step
	// Loop is how many of the last steps repeat for ever, if the run is a lasso.
	// The last state is then that of Steps[len(Steps)-1-Loop].
	Loop int
}

// Step is an event and the state that it leaves.
type Step struct {
	Event string // in words
	Actor chord.Pointer
	// Nodes may omit those that are outside the ring with nothing pending. Lists
	// may be shorter than R, as in original Chord.
	Nodes  []chord.Node
	Broken []string // the properties that do not hold in this state
}

// WriteTrace writes one self-contained HTML page that plays the trace.
func WriteTrace(w io.Writer, t Trace) error {
	if err := t.validate(); err != nil {
		return err
	}
	page, err := template.ParseFS(assets, "assets/trace.html")
	if err != nil {
		return err
	}
	script, err := inline("dom.js", "geometry.js", "draw.js", "glossary.js", "trace.js")
	if err != nil {
		return err
	}
	style, err := inline("page.css", "ring.css", "trace.css")
	if err != nil {
		return err
	}
	return page.Execute(w, map[string]any{
		"Title":  t.Title,
		"Policy": fmt.Sprintf("%s; script-src %s; style-src %s; img-src data:", lockedDown, digest(script), digest(style)),
		// Whole elements, because the template would strip the comments from
		// their contents, which would then not match their digests.
		"Script": template.HTML(`<script type="module">` + script + `</script>`),
		"Style":  template.HTML(`<style>` + style + `</style>`),
		"Data":   t.script(),
	})
}

func (t Trace) validate() error {
	if len(t.Steps) == 0 {
		return errors.New("a trace needs at least its initial state")
	}
	if t.Loop < 0 || t.Loop >= len(t.Steps) {
		return fmt.Errorf("a trace of %d events cannot end in a loop of %d", len(t.Steps)-1, t.Loop)
	}
	if ids := t.identifiers(); t.Places != 0 && len(ids) > 0 && uint64(slices.Max(ids)) >= t.Places {
		return fmt.Errorf("identifier %d is not on a circle of %d places", uint64(slices.Max(ids)), t.Places)
	}
	return nil
}

// identifiers returns every identifier that the trace mentions, in order.
func (t Trace) identifiers() []chord.ID {
	ids := slices.Clone(t.Base)
	for _, step := range t.Steps {
		pointers := []chord.Pointer{step.Actor}
		for _, n := range step.Nodes {
			ids = append(append(ids, n.ID), n.Successors...)
			pointers = append(pointers, n.Predecessor, n.Pending)
		}
		for _, p := range pointers {
			if p.Valid {
				ids = append(ids, p.ID)
			}
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// These are the trace as assets/trace.js reads it. Identifiers are decimal
// strings, because JavaScript's numbers cannot hold 64 bits; Null is "".
type (
	traceJSON struct {
		Summary string      `json:"summary"`
		R       int         `json:"r"`
		Places  []placeJSON `json:"places"`
		Steps   []stepJSON  `json:"steps"`
		Loop    int         `json:"loop"`
	}
	placeJSON struct {
		ID    string  `json:"id"`
		Label string  `json:"label"`
		Turn  float64 `json:"turn"`
		Base  bool    `json:"base"`
	}
	stepJSON struct {
		Event  string     `json:"event"`
		Actor  string     `json:"actor"`
		Nodes  []nodeJSON `json:"nodes"`
		Broken []string   `json:"broken"`
	}
	nodeJSON struct {
		ID          string   `json:"id"`
		Successors  []string `json:"successors"`
		Predecessor string   `json:"predecessor"`
		Pending     string   `json:"pending"`
	}
)

func (t Trace) script() traceJSON {
	out := traceJSON{Summary: t.Summary, R: t.R, Loop: t.Loop, Places: []placeJSON{}}
	ids := t.identifiers()
	for i, id := range ids {
		turn := float64(i) / float64(len(ids))
		if t.Places != 0 {
			turn = float64(id) / float64(t.Places)
		}
		out.Places = append(out.Places, placeJSON{
			ID: decimal(id), Label: cmp.Or(t.Names[id], decimal(id)), Turn: turn, Base: slices.Contains(t.Base, id),
		})
	}
	for _, step := range t.Steps {
		s := stepJSON{Event: step.Event, Actor: nullable(step.Actor), Nodes: []nodeJSON{}, Broken: append([]string{}, step.Broken...)}
		for _, n := range step.Nodes {
			node := nodeJSON{ID: decimal(n.ID), Successors: []string{}, Predecessor: nullable(n.Predecessor), Pending: nullable(n.Pending)}
			for _, id := range n.Successors {
				node.Successors = append(node.Successors, decimal(id))
			}
			s.Nodes = append(s.Nodes, node)
		}
		out.Steps = append(out.Steps, s)
	}
	return out
}

func decimal(id chord.ID) string { return strconv.FormatUint(uint64(id), 10) }

func nullable(p chord.Pointer) string {
	if !p.Valid {
		return ""
	}
	return decimal(p.ID)
}

var importLine = regexp.MustCompile(`(?m)^import .*\n`)

// inline joins files of assets, given in dependency order. Modules then share
// one scope, so their imports of each other are dropped. So are the carriage
// returns of a Windows checkout, which browsers drop before they take a digest.
func inline(names ...string) (string, error) {
	var all []byte
	for _, name := range names {
		text, err := assets.ReadFile("assets/" + name)
		if err != nil {
			return "", err
		}
		all = append(all, importLine.ReplaceAll(text, nil)...)
	}
	return string(bytes.ReplaceAll(all, []byte("\r"), nil)), nil
}

// digest returns the Content-Security-Policy source that allows exactly text.
func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}
