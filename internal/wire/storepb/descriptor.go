// Package storepb is the store's peer protocol, and the rules of a shard's descriptor.
//
// Descriptors and nodes are shared freely, so nobody changes one once it is built.
package storepb

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

// maxMembers is far more than a group in mid-move has; it bounds what a peer can send.
const maxMembers = 128

// NewDescriptor returns a shard's first descriptor in an epoch, with the nodes as its voters.
func NewDescriptor(shard int, epoch uint32, index uint64, nodes ...*Node) *Descriptor {
	d := &Descriptor{Shard: uint32(shard), Index: index, NextReplica: uint64(epoch)<<32 + 1}
	for _, node := range nodes {
		d.Members = append(d.Members, &Member{Replica: d.NextReplica, Node: node})
		d.NextReplica++
	}
	return d
}

// Epoch is 0 until the shard is first recovered, and rises with each recovery.
func (d *Descriptor) Epoch() uint32 { return uint32(d.GetNextReplica() >> 32) }

// After reports whether d is a later configuration than old, which may be nil.
func (d *Descriptor) After(old *Descriptor) bool {
	if d.Epoch() != old.Epoch() {
		return d.Epoch() > old.Epoch()
	}
	return d.GetIndex() > old.GetIndex()
}

// Member returns the member with a replica id, or nil.
func (d *Descriptor) Member(replica uint64) *Member {
	for _, m := range d.GetMembers() {
		if m.Replica == replica {
			return m
		}
	}
	return nil
}

// On returns the member on a node, or nil.
func (d *Descriptor) On(node uint64) *Member {
	for _, m := range d.GetMembers() {
		if m.Node.Id == node {
			return m
		}
	}
	return nil
}

// Removed reports whether d proves that a replica is out of the group for good.
func (d *Descriptor) Removed(replica uint64) bool {
	return replica < d.GetNextReplica() && d.Member(replica) == nil
}

// Joint reports whether the group is between two sets of voters.
func (d *Descriptor) Joint() bool {
	return slices.ContainsFunc(d.GetMembers(), func(m *Member) bool { return m.Role == Role_ROLE_INCOMING })
}

// Voters returns the members that vote in the new half, which is the only one
// unless the configuration is joint.
func (d *Descriptor) Voters() []*Member {
	return slices.DeleteFunc(slices.Clone(d.GetMembers()), func(m *Member) bool { return !m.Stays() })
}

// Stays reports whether the member votes in the new half.
func (m *Member) Stays() bool { return m.Role == Role_ROLE_VOTER || m.Role == Role_ROLE_INCOMING }

// Voted reports whether the member votes in the old half.
func (m *Member) Voted() bool { return m.Role == Role_ROLE_VOTER || m.Role == Role_ROLE_OUTGOING }

// Quorum reports whether the members that agree are a majority of both halves.
func (d *Descriptor) Quorum(agrees func(*Member) bool) bool {
	var oldLead, newLead int
	for _, m := range d.GetMembers() {
		vote := -1
		if agrees(m) {
			vote = 1
		}
		if m.Voted() {
			oldLead += vote
		}
		if m.Stays() {
			newLead += vote
		}
	}
	return oldLead > 0 && newLead > 0
}

// Check reports what is wrong with a descriptor that came from outside.
func (d *Descriptor) Check(shards int) error {
	if d == nil || int(d.Shard) >= shards || len(d.Members) > maxMembers {
		return errors.New("descriptor is missing, too large, or for no shard of this ring")
	}
	for _, m := range d.Members {
		if m.GetNode().GetId() == 0 || m.Role < Role_ROLE_VOTER || m.Role > Role_ROLE_OUTGOING {
			return errors.New("descriptor has a member with no node or no role")
		}
	}
	for _, m := range d.Members {
		switch {
		case uint32(m.Replica) == 0 || m.Replica >= d.NextReplica || uint32(m.Replica>>32) != d.Epoch():
			return fmt.Errorf("descriptor has replica id %d, which its counter has not given out", m.Replica)
		case d.Member(m.Replica) != m || d.On(m.Node.Id) != m:
			return errors.New("descriptor names a replica or a node twice")
		case m.Role == Role_ROLE_OUTGOING && !d.Joint():
			return errors.New("descriptor has an outgoing voter and no incoming one")
		}
	}
	if d.Epoch() == math.MaxUint32 || !d.Quorum(func(*Member) bool { return true }) {
		return errors.New("descriptor has no voters, or no epoch left")
	}
	return nil
}

// Apply returns the descriptor that a change at a log index leads to. It
// returns nil if the change was planned on another descriptor or makes no sense
// in this one; every replica then ignores it alike.
func (d *Descriptor) Apply(c *Change, index uint64) *Descriptor {
	finish := c.Add == nil && c.Promote == 0 && c.Remove == 0
	if c.Base != d.Index || finish != d.Joint() || !d.allows(c) {
		return nil
	}
	next := &Descriptor{Shard: d.Shard, Index: index, NextReplica: d.NextReplica}
	for _, m := range d.Members {
		role := m.Role
		switch {
		case role == Role_ROLE_OUTGOING, role == Role_ROLE_LEARNER && m.Replica == c.Remove:
			continue
		case role == Role_ROLE_INCOMING:
			role = Role_ROLE_VOTER
		case m.Replica == c.Promote:
			role = Role_ROLE_INCOMING
		case m.Replica == c.Remove:
			role = Role_ROLE_OUTGOING
		}
		next.Members = append(next.Members, &Member{Replica: m.Replica, Node: m.Node, Role: role})
	}
	if c.Add != nil {
		next.Members = append(next.Members, &Member{Replica: next.NextReplica, Node: c.Add, Role: Role_ROLE_LEARNER})
		next.NextReplica++
	}
	return next
}

func (d *Descriptor) allows(c *Change) bool {
	is := func(replica uint64, role Role) bool {
		m := d.Member(replica)
		return m != nil && m.Role == role
	}
	switch {
	case c.Add != nil:
		return c.Promote == 0 && c.Remove == 0 && c.Add.Id != 0 && d.On(c.Add.Id) == nil &&
			len(d.Members) < maxMembers && uint32(d.NextReplica) < math.MaxUint32
	case c.Promote != 0:
		return is(c.Promote, Role_ROLE_LEARNER) && (c.Remove == 0 || is(c.Remove, Role_ROLE_VOTER))
	default:
		return c.Remove == 0 || is(c.Remove, Role_ROLE_LEARNER)
	}
}
