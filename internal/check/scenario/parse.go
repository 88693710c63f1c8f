// Package scenario reads, plays and writes runs of Chord in a small text format,
// which docs/proof.md describes.
package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/check/model"
	"github.com/chordal/chordal/internal/text"
)

// Limits. A trace keeps every state, so these bound its size.
const (
	maxBytes      = 1 << 20
	maxEvents     = 5000
	maxSuccessors = 16
)

// Scenario is an initial state, and what happens next.
type Scenario struct {
	Title string

	original bool
	r        int
	base     []chord.ID
	start    []statement // its nodes
	script   []statement
	ids      []chord.ID // every identifier that is named, in order

	settings map[string]int // the line on which each was given
	events   int
}

// statement is a line of the scenario. Its verb says which fields are set.
type statement struct {
	line int
	verb verb

	node       chord.Node    // all of it, or the ID of an event's node
	event      string        // its kind
	peer       chord.Pointer // if the event names one
	remark     string
	properties []model.Property
	sum        int
}

type verb uint8

const (
	startNode verb = iota
	doEvent
	say
	expectNode
	expectHolds
	expectBroken
	expectIdeal
	expectNotIdeal
	expectError
)

// Parse reads a scenario. Its errors name the line.
func Parse(r io.Reader) (*Scenario, error) {
	content, err := read(r)
	if err != nil {
		return nil, err
	}
	s := &Scenario{r: 2, settings: map[string]int{}}
	for i, line := range strings.Split(content, "\n") {
		if err := s.parseLine(i+1, line); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	if len(s.base) == 0 && len(s.start) == 0 {
		return nil, errors.New(`the scenario has no members; start it with a line such as "base 7 19 40"`)
	}
	return s, nil
}

func read(r io.Reader) (string, error) {
	r, err := text.Decode(r)
	if err != nil {
		return "", err
	}
	content, err := io.ReadAll(io.LimitReader(r, maxBytes+1))
	if err != nil {
		return "", err
	}
	if len(content) > maxBytes {
		return "", errors.New("a scenario may be at most 1 MiB")
	}
	return strings.NewReplacer("\r\n", "\n", "\r", "\n", text.BOM, "", "\x1a", "").Replace(string(content)), nil
}

func (s *Scenario) parseLine(number int, line string) error {
	line = strings.TrimSpace(line)
	code, _, _ := strings.Cut(line, "#")
	words := strings.FieldsFunc(code, func(r rune) bool { return unicode.IsSpace(r) || r == ',' })
	if len(words) == 0 {
		return nil
	}
	keyword := strings.ToLower(words[0])
	if keyword == "title" || keyword == "say" {
		code = line // prose may have a # in it
	}
	if !utf8.ValidString(code) {
		return errors.New("this is not UTF-8 text; save the file as UTF-8")
	}
	_, rest, _ := strings.Cut(code, words[0])
	prose := text.Line(strings.Join(strings.Fields(rest), " "))

	st := statement{line: number}
	var err error
	switch keyword {
	case "title", "protocol", "successors", "base":
		return s.parseSetting(number, keyword, words[1:], prose)
	case "node":
		if s.begun() {
			return errors.New(`"node" gives the initial state, so it must come before events and expectations; did you mean "expect node"?`)
		}
		st.node, err = s.parseNode(words[1:])
		s.start = append(s.start, st)
		return err
	case "say":
		st.verb, st.remark = say, prose
	case "expect":
		err = s.parseExpectation(&st, words[1:])
	default:
		err = s.parseEvent(&st, words)
	}
	s.script = append(s.script, st)
	return err
}

// begun reports whether the initial state has been used.
func (s *Scenario) begun() bool {
	return s.events > 0 || slices.ContainsFunc(s.script, func(st statement) bool { return st.verb != say })
}

func (s *Scenario) parseSetting(number int, keyword string, words []string, prose string) (err error) {
	if first, ok := s.settings[keyword]; ok {
		return fmt.Errorf("%q was already given on line %d", keyword, first)
	}
	if s.begun() {
		return fmt.Errorf("%q must come before events and expectations", keyword)
	}
	s.settings[keyword] = number
	value := strings.Join(words, " ")
	switch keyword {
	case "title":
		s.Title = prose
	case "protocol":
		if s.original = strings.EqualFold(value, "original"); !s.original && !strings.EqualFold(value, "correct") {
			return fmt.Errorf("the protocol is correct or original, not %.40q", value)
		}
	case "successors":
		if s.r, err = strconv.Atoi(value); err != nil || s.r < 1 || s.r > maxSuccessors {
			return fmt.Errorf("the number of successors is from 1 to %d, not %.40q", maxSuccessors, value)
		}
	case "base":
		if s.base, err = s.parseIDs(words); err == nil && len(s.base) == 0 {
			return errors.New("the base names no node")
		}
	}
	return err
}

// parseNode reads: ID [successors ID...] [predecessor ID] [pending ID].
func (s *Scenario) parseNode(words []string) (n chord.Node, err error) {
	const shape = `a node is written like "7 successors 10 19 predecessor 3 pending 8"`
	if len(words) == 0 {
		return n, errors.New(shape)
	}
	if n.ID, err = s.parseID(words[0]); err != nil {
		return n, err
	}
	for words = words[1:]; len(words) > 0; {
		end := 1
		for end < len(words) && !unicode.IsLetter(rune(words[end][0])) {
			end++
		}
		ids, err := s.parseIDs(words[1:end])
		switch field := strings.ToLower(words[0]); {
		case err != nil:
			return n, err
		case field == "successors" && len(ids) > 0 && !n.IsMember():
			n.Successors = ids
		case field == "predecessor" && len(ids) == 1 && !n.Predecessor.Valid:
			n.Predecessor = chord.To(ids[0])
		case field == "pending" && len(ids) == 1 && !n.Pending.Valid:
			n.Pending = chord.To(ids[0])
		default:
			return n, fmt.Errorf("cannot use %.40q here; %s, leaving out what it lacks", strings.Join(words[:end], " "), shape)
		}
		words = words[end:]
	}
	return n, nil
}

// parseEvent reads: ID KIND [ID].
func (s *Scenario) parseEvent(st *statement, words []string) (err error) {
	if unicode.IsLetter(rune(words[0][0])) || len(words) < 2 || len(words) > 3 {
		return fmt.Errorf(`cannot read %.40q; a line is an event such as "10 Join", or starts with title, protocol, successors, base, node, say or expect`,
			strings.Join(words, " "))
	}
	if s.events++; s.events > maxEvents {
		return fmt.Errorf("a scenario may have at most %d events", maxEvents)
	}
	st.verb, st.event = doEvent, words[1]
	if st.node.ID, err = s.parseID(words[0]); err != nil || len(words) == 2 {
		return err
	}
	peer, err := s.parseID(words[2])
	st.peer = chord.To(peer)
	return err
}

func (s *Scenario) parseExpectation(st *statement, words []string) (err error) {
	whole := strings.ToLower(strings.Join(words, " "))
	switch what, rest, _ := strings.Cut(whole, " "); {
	case whole == "ideal":
		st.verb = expectIdeal
	case whole == "not ideal":
		st.verb = expectNotIdeal
	case what == "node":
		st.verb = expectNode
		st.node, err = s.parseNode(words[1:])
	case what == "error":
		st.verb = expectError
		if st.sum, err = strconv.Atoi(rest); err != nil || st.sum < 0 {
			return fmt.Errorf("the error is a whole number, not %.40q", rest)
		}
	case what == "holds" && rest != "":
		st.verb = expectHolds
		st.properties, err = parseProperties(words[1:])
	case what == "broken" && rest != "":
		st.verb = expectBroken
		st.properties, err = parseProperties(words[1:])
	default:
		return errors.New(`after "expect" comes ideal, not ideal, node ..., holds PROPERTY..., broken PROPERTY... or error N`)
	}
	return err
}

func parseProperties(names []string) (properties []model.Property, err error) {
	for _, name := range names {
		p, err := model.Find(name)
		if err != nil {
			return nil, err
		}
		if p.Fairness != 0 {
			return nil, fmt.Errorf("%s is about endless runs, which a scenario is not; use chordal check reach", p.Name)
		}
		properties = append(properties, p)
	}
	return properties, nil
}

func (s *Scenario) parseIDs(words []string) (ids []chord.ID, err error) {
	for _, word := range words {
		id, bad := s.parseID(word)
		ids, err = append(ids, id), cmp.Or(err, bad)
	}
	return ids, err
}

func (s *Scenario) parseID(word string) (chord.ID, error) {
	number, err := strconv.ParseUint(word, 10, 64)
	if err != nil {
		return 0, fmt.Errorf("an identifier is a whole number below 2^64, in decimal, not %.40q", word)
	}
	id := chord.ID(number)
	if at, known := slices.BinarySearch(s.ids, id); !known {
		if len(s.ids) == model.MaxNodes {
			return 0, fmt.Errorf("a scenario may name at most %d nodes", model.MaxNodes)
		}
		s.ids = slices.Insert(s.ids, at, id)
	}
	return id, nil
}
