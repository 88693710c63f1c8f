// Package report holds what nodes say about themselves and their ring. The JSON
// names are a promise: add to them, never change them.
package report

import "time"

// Peer names a member. Identifiers and positions are 16 hex digits.
type Peer struct {
	ID      string `json:"id"`
	Address string `json:"address"`
}

// Node is one node's account of itself.
type Node struct {
	ID          string   `json:"id"`
	Address     string   `json:"address"`
	Slot        int      `json:"slot"`
	Predecessor *Peer    `json:"predecessor"`
	Successors  []Peer   `json:"successors"`
	Fingers     []Peer   `json:"fingers"`
	Replicas    int      `json:"replicas"`
	Leads       int      `json:"leads"`
	Bytes       int64    `json:"bytes"`
	Violations  []string `json:"violations"` // the local monitors that its list fails now

	Node      string `json:"node"`              // the random id of its data directory
	Member    bool   `json:"member"`            // false until it has founded or joined
	Waiting   string `json:"waiting,omitempty"` // whom it waits for, until then
	Founder   bool   `json:"founder"`
	Restarted bool   `json:"restarted"`
	Appendage bool   `json:"appendage"` // known only in a survey
	Leaving   bool   `json:"leaving"`
	Redis     string `json:"redis,omitempty"`
	HTTP      string `json:"http,omitempty"`
}

// The verdicts of a survey.
const (
	Healthy        = "healthy"
	Repairing      = "repairing"
	NeedsAttention = "needs attention"
)

// Ring is a survey: what a walk round the ring saw. It says nothing of the past.
type Ring struct {
	Members    []Node   `json:"members"` // in identifier order
	Ideal      bool     `json:"ideal"`
	Valid      bool     `json:"valid"`
	Violations []string `json:"violations"` // the paper's names, each confirmed by a second walk
	Base       Base     `json:"base"`
	Principals int      `json:"principals"`
	Shards     Shards   `json:"shards"`

	Ring       string   `json:"ring"`       // the charter's random id
	Successors int      `json:"successors"` // r
	Replicas   int      `json:"replicas"`
	Covered    bool     `json:"covered"` // valid, with the whole base or with r+1 principals
	Verdict    string   `json:"verdict"`
	Reason     string   `json:"reason"` // why, as a clause
	Notes      []string `json:"notes"`
	ShardList  []Shard  `json:"shard_list"`
}

// Base counts the founders.
type Base struct {
	Size int `json:"size"`
	Live int `json:"live"`
}

// Shards counts shards by state.
type Shards struct {
	Total           int `json:"total"`
	Available       int `json:"available"`
	UnderReplicated int `json:"under_replicated"`
	Misplaced       int `json:"misplaced"`
}

// The states of a shard, best first. A shard is in the worst that applies.
const (
	ShardHealthy         = "healthy"
	ShardMisplaced       = "misplaced"
	ShardUnderReplicated = "under_replicated"
	ShardUnavailable     = "unavailable"
)

// Shard is one shard in a survey.
type Shard struct {
	Shard    int    `json:"shard"`
	Start    string `json:"start"`
	End      string `json:"end"`
	State    string `json:"state"`
	Leader   *Peer  `json:"leader"`
	Replicas []Peer `json:"replicas"`
}

// Lookup says where a key belongs and where it lives.
type Lookup struct {
	Position  string `json:"position"`
	Successor Peer   `json:"successor"` // Chord's answer for Position
	Hops      int    `json:"hops"`
	Path      []Peer `json:"path"` // the asking node, then each member that it asked
	Shard     int    `json:"shard"`
	Replicas  []Peer `json:"replicas"`
	Leader    *Peer  `json:"leader"`
}

// Leave is the progress of a node that is leaving.
type Leave struct {
	Total     int `json:"total"`
	Remaining int `json:"remaining"`
}

// Recovery is a plan to restart the shards that have lost their majority.
type Recovery struct {
	Token  string      `json:"token"` // names this plan, so that only what was shown is done
	Shards []LostShard `json:"shards"`
	Ban    []LostNode  `json:"ban"`
}

// LostShard is a shard without a majority, and where it would restart.
type LostShard struct {
	Shard     int       `json:"shard"`
	At        Peer      `json:"at"`
	Empty     bool      `json:"empty"`               // no replica is left: every key is lost
	LastWrite time.Time `json:"last_write,omitzero"` // writes after this may be lost
}

// LostNode is a node that a recovery would ban.
type LostNode struct {
	Node    string `json:"node"`
	Address string `json:"address"`
}

// Route names a shard's nodes for clients that can go straight to its leader.
type Route struct {
	Shard int
	Nodes []Endpoint // the leader first; empty if unknown
}

// Endpoint is a node as a cluster-aware Redis client sees it.
type Endpoint struct {
	Node    string // the random id of its data directory, 16 hex digits
	Cluster string // the address of its listener for cluster-aware clients, if any
	Self    bool
}
