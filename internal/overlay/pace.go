package overlay

import "time"

// Pace spaces a node's stabilizations: close together after a change, then twice
// as far apart each time, up to the pause at rest. Drivers add jitter.
type Pace struct {
	AtRest time.Duration

	last  *State
	pause time.Duration
}

// Shortest is the least time between stabilizations, however many nudges come.
func (p *Pace) Shortest() time.Duration { return p.AtRest / 64 }

// After returns the pause that follows a stabilization which left the given state.
func (p *Pace) After(state *State) time.Duration {
	if p.pause = min(2*p.pause, p.AtRest); state != p.last {
		p.last, p.pause = state, p.Shortest()
	}
	return p.pause
}
