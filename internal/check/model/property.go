package model

import (
	"fmt"
	"slices"
	"strings"

	"github.com/chordal/chordal/chord"
)

// Property is a claim about all states, all repairs or all runs. Exactly one of
// State, Repair and Fairness is set.
type Property struct {
	Name  string
	Claim string

	State func(*View) bool
	// Repair is asked of each repair event that changes a pointer.
	Repair func(before, after *View) bool
	// Fairness makes the claim that, without joins or failures, every run that is
	// fair in this sense reaches an ideal state.
	Fairness Fairness
}

// Is reports whether p and other are the same property.
func (p Property) Is(other Property) bool { return p.Name == other.Name }

// Fairness is what a run owes to each duty: see [Event.Duty].
type Fairness uint8

const (
	// Strong fairness: a duty that is enabled again and again is done.
	Strong Fairness = iota + 1
	// Weak fairness: a duty that stays enabled is done.
	Weak
)

// Properties returns every property that the checker knows.
func Properties() []Property {
	return []Property{
		conjunct(chord.AtLeastOneRing, "some member reaches itself by best successors"),
		conjunct(chord.AtMostOneRing, "each ring member reaches every other"),
		conjunct(chord.OrderedRing, "the ring is in identifier order"),
		conjunct(chord.ConnectedAppendages, "each appendage reaches the ring"),
		conjunct(chord.BaseNotSkipped, "no list skips a member of the stable base"),
		{Name: "NoDuplicates", Claim: "no extended successor list repeats a node", State: everyNode((*chord.Node).NoDuplicates)},
		{Name: "OrderedSuccessorLists", Claim: "each extended successor list runs clockwise", State: everyNode((*chord.Node).OrderedSuccessorLists)},
		{Name: "FullSuccessorLists", Claim: "each member's list has r entries", State: fullLists},
		{Name: "ErrorFalls", Claim: "each repair lowers the error, compared level by level",
			Repair: func(before, after *View) bool { return slices.Compare(after.Measure(), before.Measure()) < 0 }},
		{Name: "StaysIdeal", Claim: "no repair changes an ideal network",
			Repair: func(before, _ *View) bool { return !before.Ideal() }},
		{Name: "EventuallyIdeal", Claim: "once joins and failures stop, every fair run becomes ideal", Fairness: Strong},

		{Name: "WeakFairnessSuffices", Claim: "every run that is only weakly fair becomes ideal too", Fairness: Weak},
		{Name: "SummedErrorFalls", Claim: "each repair lowers the paper's sum of all errors",
			Repair: func(before, after *View) bool { return after.Sum() < before.Sum() }},
		{Name: "NoEjects", Claim: "no ring member lists an appendage", State: noEjects},
		{Name: "NoConflictingDates", Claim: "no two ring members must each be older than the other", State: noConflictingDates},
		{Name: "OrderedAppendages", Claim: "each appendage's path to the ring runs clockwise", State: orderedAppendages},
		{Name: "OrderedMerges", Claim: "each appendage meets the ring at its proper place", State: orderedMerges},
		{Name: "ValidSuccessorList", Claim: "no second successor is skipped by the first successor's list", State: validSuccessorList},
	}
}

// Claims returns the properties that p is meant to have.
func Claims(p Protocol) []Property {
	if _, ok := p.(Original); ok {
		return Named("AtLeastOneRing", "AtMostOneRing", "OrderedRing", "ConnectedAppendages",
			"OrderedAppendages", "OrderedMerges", "ValidSuccessorList")
	}
	return Named("AtLeastOneRing", "AtMostOneRing", "OrderedRing", "ConnectedAppendages", "BaseNotSkipped",
		"NoDuplicates", "OrderedSuccessorLists", "FullSuccessorLists", "ErrorFalls", "StaysIdeal", "EventuallyIdeal")
}

// Find returns the property with this name, in any case.
func Find(name string) (Property, error) {
	var names []string
	for _, p := range Properties() {
		if strings.EqualFold(p.Name, name) {
			return p, nil
		}
		names = append(names, p.Name)
	}
	return Property{}, fmt.Errorf("no property is called %.40q; there are %s", name, strings.Join(names, ", "))
}

// Named is Find for names that are written in the program.
func Named(names ...string) []Property {
	properties := make([]Property, len(names))
	for i, name := range names {
		var err error
		if properties[i], err = Find(name); err != nil {
			panic(err)
		}
	}
	return properties
}

// Broken returns the names of the properties that do not hold in after, or on
// the step to it. before is nil for an initial state.
func Broken(properties []Property, before *State, e Event, after *State) (names []string) {
	repaired := before != nil && e.Kind.IsRepair() && !SamePointers(&before.Nodes[e.Node], &after.Nodes[e.Node])
	was, is := &View{State: before}, &View{State: after}
	for _, p := range properties {
		if p.State != nil && !p.State(is) || p.Repair != nil && repaired && !p.Repair(was, is) {
			names = append(names, p.Name)
		}
	}
	return names
}

func conjunct(c chord.Conjunct, claim string) Property {
	return Property{Name: string(c), Claim: claim, State: func(v *View) bool { return !slices.Contains(v.Violations(), c) }}
}

func everyNode(holds func(*chord.Node) bool) func(*View) bool {
	return func(v *View) bool {
		for i := range v.Nodes {
			if !holds(&v.Nodes[i]) {
				return false
			}
		}
		return true
	}
}

func fullLists(v *View) bool {
	for i := range v.Nodes {
		if n := &v.Nodes[i]; n.IsMember() && len(n.Successors) != v.R {
			return false
		}
	}
	return true
}
