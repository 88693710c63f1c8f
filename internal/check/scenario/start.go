package scenario

import (
	"errors"
	"fmt"
	"slices"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/check/model"
)

func (s *Scenario) protocol() model.Protocol {
	if s.original {
		return model.Original{}
	}
	p := model.Shipped()
	p.Healing = true
	return p
}

// initialState is the protocol's own from the base, if there is one, with the
// nodes that the scenario spells out in place of its own.
func (s *Scenario) initialState(p model.Protocol) (*model.State, error) {
	if s.original && s.r != 2 {
		return nil, fmt.Errorf("line %d: original Chord is modelled with 2 successors", s.settings["successors"])
	}
	state := model.NewState(len(s.ids), s.r, nil)
	if s.base != nil {
		var err error
		if state, err = s.startFromBase(p); err != nil {
			return nil, fmt.Errorf("line %d: %w", s.settings["base"], err)
		}
	}
	var given model.Set
	for _, st := range s.start {
		n := s.renumber(st.node)
		err := s.misshapen(&n, state)
		if given.Has(n.ID) {
			err = errors.New("it is given twice")
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: node %d: %w", st.line, uint64(st.node.ID), err)
		}
		state.Nodes[n.ID], given = n, given.With(n.ID)
	}
	return state, nil
}

func (s *Scenario) startFromBase(p model.Protocol) (*model.State, error) {
	var base []chord.ID
	for _, id := range s.base {
		if slices.Contains(base, s.rank(id)) {
			return nil, fmt.Errorf("the base names %d twice", uint64(id))
		}
		base = append(base, s.rank(id))
	}
	state, err := p.Start(len(s.ids), s.r, base)
	if errors.Is(err, chord.ErrSmallBase) {
		err = fmt.Errorf(`%w. To start there all the same, give "node" lines and no base`, err)
	}
	return state, err
}

// misshapen refuses what no node can hold. Pointers that are merely wrong are welcome.
func (s *Scenario) misshapen(n *chord.Node, state *model.State) error {
	switch entries := len(n.Successors); {
	case entries == 0 && slices.Contains(state.Base, n.ID):
		return errors.New("it is of the base, so it needs successors")
	case entries == 0 && n.Predecessor.Valid:
		return errors.New("without successors it is outside the ring, so it has no predecessor")
	case s.original && n.Pending.Valid:
		return errors.New("nothing is pending in original Chord")
	case entries > s.r || !s.original && entries != 0 && entries != s.r:
		return fmt.Errorf(`its list has length %d, but lists here have length %d; "successors N" sets that`, entries, s.r)
	}
	return nil
}

// rank returns the identifier that stands for id in the model.
func (s *Scenario) rank(id chord.ID) chord.ID {
	rank, _ := slices.BinarySearch(s.ids, id)
	return chord.ID(rank)
}

func (s *Scenario) renumber(n chord.Node) chord.Node {
	pointer := func(p chord.Pointer) chord.Pointer {
		if p.Valid {
			p.ID = s.rank(p.ID)
		}
		return p
	}
	out := chord.Node{ID: s.rank(n.ID), Predecessor: pointer(n.Predecessor), Pending: pointer(n.Pending)}
	for _, id := range n.Successors {
		out.Successors = append(out.Successors, s.rank(id))
	}
	return out
}
