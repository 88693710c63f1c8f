package node

import (
	"github.com/chordal/chordal/internal/link"
	"github.com/chordal/chordal/internal/shard"
	"github.com/chordal/chordal/internal/storage"
)

// Decline makes the node a ring member that takes no replicas.
func (n *Node) Decline(decline bool) { n.leaving.Store(decline) }

func (n *Node) Host() *shard.Host      { return n.store.Load().host }
func (n *Node) Network() *link.Network { return n.store.Load().network }
func (n *Node) DB() *storage.DB        { return n.db }
