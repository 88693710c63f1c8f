// Package reach explores every state that a protocol can reach, and checks
// properties of its states, its repairs and its fair runs.
package reach

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/check/model"
	"github.com/chordal/chordal/internal/check/trace"
)

// Config says what to explore.
type Config struct {
	Protocol          model.Protocol
	Nodes, Successors int
	// Base is the nodes that start the ring. Nil means every placement of them.
	Base       []chord.ID
	Properties []model.Property
	// Memory bounds the bytes that are spent on states.
	Memory int64
	// Progress, if set, is called many times a second.
	Progress func(Progress)
}

// Progress is how far the search of one placement has got.
type Progress struct {
	Base          []chord.ID
	States, Depth int
	Bytes         int64
	Cycles        bool // all states are known, and their cycles are being searched
}

// Result is what a search found.
type Result struct {
	Placements []Placement
	Violations []Violation
	// Stopped is why the search is incomplete, or nil. Only then do the
	// properties without a violation hold.
	Stopped error
}

// Placement is the search from one base.
type Placement struct {
	Base []chord.ID
	// Rotations is how many placements this one stands for. The protocol cannot
	// tell where zero is, so turning the circle changes nothing but the names.
	Rotations     int
	States, Depth int
	Complete      bool
}

// Violation is a property and a shortest run that breaks it.
type Violation struct {
	Property model.Property
	Trace    *trace.Trace
}

// States returns the number of states found, summed over all placements.
func (r *Result) States() (states int) {
	for _, p := range r.Placements {
		states += p.States * p.Rotations
	}
	return states
}

// Run searches until it has seen every state, has broken every property, runs
// out of memory or is cancelled. It returns an error only for a wrong Config.
func Run(ctx context.Context, c Config) (*Result, error) {
	placements, err := c.placements()
	if err != nil {
		return nil, err
	}
	var goals []*goal
	for _, p := range c.Properties {
		goals = append(goals, &goal{Property: p})
	}
	result := &Result{}
	for _, p := range placements {
		start, err := c.Protocol.Start(c.Nodes, c.Successors, p.Base)
		if err != nil {
			return nil, err
		}
		s := &search{protocol: c.Protocol, start: start, goals: goals, memory: c.Memory}
		s.report = func(now Progress) {
			if now.Base = p.Base; c.Progress != nil {
				c.Progress(now)
			}
		}
		err = s.run(ctx)
		p.States, p.Depth, p.Complete = s.visited.len(), s.depth, err == nil
		result.Placements = append(result.Placements, p)
		if err != nil {
			result.Stopped = err
		}
		// Another placement may have a shorter trace, or fit in memory.
		if err != nil && !errors.Is(err, errAllFound) && !errors.Is(err, ErrMemory) {
			break
		}
	}
	for _, g := range goals {
		if g.trace != nil {
			g.trace.Title = title(g)
			result.Violations = append(result.Violations, Violation{g.Property, g.trace})
		}
	}
	return result, nil
}

func title(g *goal) string {
	t := g.trace
	if g.Fairness == 0 {
		return fmt.Sprintf("%s is violated after %s", g.Name, events(t.Events()))
	}
	if t.Loop == 0 {
		return fmt.Sprintf("%s is violated: after %s no repair is enabled, and the network is not ideal", g.Name, events(t.Events()))
	}
	return fmt.Sprintf("%s is violated: after %s, a fair loop of %d never becomes ideal", g.Name, events(t.Events()-t.Loop), t.Loop)
}

func events(n int) string {
	if n == 1 {
		return "1 event"
	}
	return fmt.Sprint(n, " events")
}

// placements returns the bases to search from, one for each class of rotations.
func (c Config) placements() ([]Placement, error) {
	if c.Nodes < 1 || c.Nodes > MaxNodes {
		return nil, fmt.Errorf("the search takes 1 to %d nodes, not %d", MaxNodes, c.Nodes)
	}
	if _, original := c.Protocol.(model.Original); original && c.Base == nil {
		c.Base = []chord.ID{0}
	} else if !original {
		if err := model.CheckSize(c.Nodes, c.Successors); err != nil {
			return nil, err
		}
	}
	for i, id := range c.Base {
		if id >= chord.ID(c.Nodes) {
			return nil, fmt.Errorf("the base names %d, but %d nodes have the identifiers 0 to %d", uint64(id), c.Nodes, c.Nodes-1)
		}
		if slices.Contains(c.Base[:i], id) {
			return nil, fmt.Errorf("the base names %d twice", uint64(id))
		}
	}
	if c.Base != nil {
		return []Placement{{Base: slices.Sorted(slices.Values(c.Base)), Rotations: 1}}, nil
	}

	var placements []Placement
	seen := map[model.Set]bool{}
	for _, base := range model.Placements(c.Nodes, c.Successors+1) {
		p := Placement{Base: base.IDs()}
		for ; !seen[base]; base = (base<<1 | base>>(c.Nodes-1)) & model.Everyone(c.Nodes) {
			seen[base] = true
			p.Rotations++
		}
		if p.Rotations > 0 {
			placements = append(placements, p)
		}
	}
	slices.Reverse(placements) // an evenly spread base has the fewest states
	return placements, nil
}
