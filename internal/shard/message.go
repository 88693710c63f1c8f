package shard

import (
	"errors"

	"go.etcd.io/raft/v3/raftpb"

	"github.com/chordal/chordal/internal/link"
)

// Beside the types of Raft's own messages.
const (
	kindAsk     raftpb.MessageType = 64 // is your term still this one? index is the round
	kindWitness raftpb.MessageType = 65 // it is
	kindMissing raftpb.MessageType = 66 // this node has never had that replica
)

// message is what one replica says to another. In a heartbeat, index is how far
// the log may be truncated. In a pre-vote, hint is the term of the entry at commit.
type message struct {
	kind                 raftpb.MessageType
	shard, from, to      uint64
	term, index, logTerm uint64
	commit, hint         uint64
	reject               bool
	context              []byte
	entries              []*raftpb.Entry

	raft raftpb.Message // points into the fields above, to spare an allocation each
}

// control reports whether a message is about who leads, and so must not wait behind data.
func (m *message) control() bool {
	return m.kind != raftpb.MsgApp && m.kind != raftpb.MsgAppResp && m.kind != kindAsk && m.kind != kindWitness
}

func (m *message) append(b []byte) []byte {
	var reject uint64
	if m.reject {
		reject = 1
	}
	b = link.AppendUints(b, link.KindRaft, uint64(m.kind), m.shard, m.from, m.to, m.term, m.index, m.logTerm, m.commit, m.hint, reject)
	b = link.AppendBytes(b, m.context)
	for _, e := range m.entries {
		b = link.AppendBytes(link.AppendUints(b, e.GetTerm(), uint64(e.GetType())), e.Data)
	}
	return b
}

var errMalformed = errors.New("malformed message")

// parseMessage refuses whatever no replica would send, whatever its state.
func parseMessage(b []byte) (*message, error) {
	in := link.NewReader(b)
	in.Uint()
	m := &message{
		kind: raftpb.MessageType(in.Uint()), shard: in.Uint(), from: in.Uint(), to: in.Uint(),
		term: in.Uint(), index: in.Uint(), logTerm: in.Uint(), commit: in.Uint(), hint: in.Uint(),
		reject: in.Uint() != 0, context: in.Bytes(),
	}
	for term := m.logTerm; in.Len() > 0; {
		e := newEntry(m.index+1+uint64(len(m.entries)), in.Uint(), raftpb.EntryType(in.Uint()), in.Bytes())
		known := e.GetType() == raftpb.EntryNormal || e.GetType() == raftpb.EntryConfChangeV2
		if !known || m.kind != raftpb.MsgApp || e.GetTerm() < term || e.GetTerm() > m.term {
			return nil, errMalformed
		}
		term, m.entries = e.GetTerm(), append(m.entries, e)
	}
	const huge = 1 << 62 // so that no sum wraps round
	if in.Failed() || m.term == 0 || m.term|m.index|m.hint >= huge || m.logTerm > m.term || m.from == m.to || m.from>>32 != m.to>>32 {
		return nil, errMalformed
	}
	switch m.kind {
	case raftpb.MsgApp:
		if m.logTerm == 0 { // every log starts after an entry of a real term
			return nil, errMalformed
		}
	case raftpb.MsgVote, raftpb.MsgPreVote:
	case raftpb.MsgAppResp, raftpb.MsgHeartbeat, raftpb.MsgHeartbeatResp, raftpb.MsgVoteResp,
		raftpb.MsgPreVoteResp, raftpb.MsgTimeoutNow, kindAsk, kindWitness, kindMissing:
		m.context = nil // Raft would take it for an answer to ReadIndex
	default:
		return nil, errMalformed
	}
	return m, nil
}

func (m *message) toRaft() *raftpb.Message {
	r := &m.raft
	r.Type, r.From, r.To, r.Term, r.Index, r.LogTerm = &m.kind, &m.from, &m.to, &m.term, &m.index, &m.logTerm
	r.Commit, r.RejectHint, r.Reject, r.Context, r.Entries = &m.commit, &m.hint, &m.reject, m.context, m.entries
	return r
}
