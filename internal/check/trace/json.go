package trace

import "github.com/chordal/chordal/chord"

// JSON is a trace for scripts.
type JSON struct {
	Start []NodeJSON  `json:"start"`
	Trace []EventJSON `json:"trace"`
	Loop  int         `json:"loop,omitempty"`
}

// EventJSON is one event, with the state that it leaves its node in.
type EventJSON struct {
	Event  string   `json:"event"`
	Node   uint64   `json:"node"`
	Peer   uint64   `json:"peer"`
	Text   string   `json:"text"`
	After  NodeJSON `json:"after"`
	Broken []string `json:"broken,omitempty"`
}

// NodeJSON is the state of one node.
type NodeJSON struct {
	ID          uint64   `json:"id"`
	Successors  []uint64 `json:"successors"`
	Predecessor *uint64  `json:"predecessor"`
	Pending     *uint64  `json:"pending"`
}

// JSON returns the trace with one element for each event.
func (t *Trace) JSON() JSON {
	out := JSON{Start: []NodeJSON{}, Trace: []EventJSON{}, Loop: t.Loop}
	for _, n := range Present(t.Steps[0].State) {
		out.Start = append(out.Start, t.nodeJSON(n))
	}
	for i, step := range t.Steps[1:] {
		e := step.Event
		out.Trace = append(out.Trace, EventJSON{
			Event: e.Kind.String(), Node: t.ID(e.Node), Peer: t.ID(e.Peer), Text: t.sentence(i + 1),
			After: t.nodeJSON(&step.State.Nodes[e.Node]), Broken: step.Broken,
		})
	}
	return out
}

func (t *Trace) nodeJSON(n *chord.Node) NodeJSON {
	pointer := func(p chord.Pointer) *uint64 {
		if !p.Valid {
			return nil
		}
		return new(t.ID(p.ID))
	}
	out := NodeJSON{ID: t.ID(n.ID), Successors: []uint64{}, Predecessor: pointer(n.Predecessor), Pending: pointer(n.Pending)}
	for _, s := range n.Successors {
		out.Successors = append(out.Successors, t.ID(s))
	}
	return out
}
