package router

import (
	"errors"

	"google.golang.org/protobuf/proto"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/link"
	"github.com/chordal/chordal/internal/shard"
	"github.com/chordal/chordal/internal/storage"
	"github.com/chordal/chordal/internal/wire/storepb"
)

// request is an attempt on its way to another node.
type request struct {
	shard.Request
	attempt uint64
	relay   bool // if you do not lead, pass it on once
}

// reply is the answer on its way back.
type reply struct {
	shard.Reply
	id      storage.RequestID
	attempt uint64
	leader  *storepb.Node // where Leader is, unless it is the sender
}

var errMalformed = errors.New("malformed message")

func appendRequest(b []byte, q *request) []byte {
	var relay uint64
	if q.relay {
		relay = 1
	}
	b = link.AppendUints(b, link.KindRequest, q.attempt, relay, uint64(q.Shard), uint64(q.Deadline), q.Witness.Replica, q.Witness.Term)
	return append(append(b, q.ID[:]...), q.Ops...)
}

func parseRequest(b []byte) (*request, error) {
	in := link.NewReader(b)
	in.Uint()
	q := &request{attempt: in.Uint(), relay: in.Uint() != 0}
	q.Shard, q.Deadline = int(in.Uint()), int64(in.Uint())
	q.Witness = shard.Witness{Replica: in.Uint(), Term: in.Uint()}
	copy(q.ID[:], in.Take(uint64(len(q.ID))))
	if q.Ops = in.Rest(); in.Failed() || q.attempt == 0 {
		return nil, errMalformed
	}
	return q, nil
}

func appendReply(b []byte, p *reply) []byte {
	b = link.AppendUints(b, link.KindReply, p.attempt, uint64(p.Status), uint64(p.Now), p.Leader)
	var leader []byte
	if p.leader != nil {
		leader, _ = proto.Marshal(p.leader) // only a hint
	}
	b = link.AppendBytes(append(b, p.id[:]...), leader)
	if len(p.Results) > 0 {
		b = kv.AppendResults(b, p.Results)
	}
	return b
}

func parseReply(b []byte) (p reply, err error) {
	in := link.NewReader(b)
	in.Uint()
	p.attempt = in.Uint()
	status := in.Uint()
	p.Status, p.Now, p.Leader = shard.Status(status), int64(in.Uint()), in.Uint()
	copy(p.id[:], in.Take(uint64(len(p.id))))
	if leader := in.Bytes(); len(leader) > 0 {
		p.leader = new(storepb.Node)
		if proto.Unmarshal(leader, p.leader) != nil || p.leader.Id != p.Leader || p.Leader == 0 {
			return p, errMalformed
		}
	}
	if in.Failed() || status > uint64(shard.Malformed) {
		return p, errMalformed
	}
	if in.Len() > 0 {
		p.Results, err = kv.ParseResults(in.Rest())
	}
	return p, err
}

// ReceiveReply takes another node's answer to one of this node's attempts.
func (r *Router) ReceiveReply(from *link.Peer, b []byte) {
	p, err := parseReply(b)
	if err != nil {
		r.network.Refused("malformed")
		return
	}
	if p.leader != nil {
		r.network.Latest(p.leader)
	}
	r.answered(p.id, from.ID, p.attempt, p.Reply)
}

// ReceiveRequest serves another node's attempt.
func (r *Router) ReceiveRequest(from *link.Peer, b []byte) {
	q, err := parseRequest(b)
	if err != nil {
		r.network.Refused("malformed")
		return
	}
	respond := func(answer shard.Reply) {
		p := reply{Reply: answer, id: q.ID, attempt: q.attempt}
		if answer.Leader != r.network.Self.Id {
			if leader := r.network.Peer(answer.Leader); leader != nil {
				p.leader = leader.Node()
			}
		}
		from.Data.Send(func(b []byte) []byte { return appendReply(b, &p) }) // if lost, the sender tries again
	}
	if reason := r.examine(&q.Request); reason != "" {
		r.network.Refused(reason)
		respond(shard.Reply{Status: shard.Malformed})
		return
	}
	if leader := r.host.Leader(q.Shard); !q.relay || leader == 0 || leader == r.network.Self.Id || leader == from.ID {
		r.host.Serve(&q.Request, respond)
		return
	}
	// The attempt keeps its number, so its answer is not mistaken for another's.
	c := &call{Request: q.Request, origin: respond, attempts: q.attempt - 1}
	r.mu.Lock()
	var next func()
	if r.calls[c.ID] != nil {
		next = r.fail(c, "")
	} else {
		next = r.begin(c)
	}
	r.mu.Unlock()
	run(next)
}

// examine sees what kind of request a peer has sent, or returns why it is refused.
func (r *Router) examine(q *shard.Request) (reason string) {
	if q.Shard < 0 || q.Shard >= len(r.routes) {
		return "wrong_shard"
	} else if len(q.Ops) == 0 {
		return ""
	}
	ops, err := kv.ParseOps(q.Ops)
	if err != nil {
		return "malformed"
	} else if kv.Check(ops, r.host.Layout, q.Shard) != nil {
		return "wrong_shard"
	}
	q.Write, q.Scan = !kv.ReadOnly(ops), kv.Scans(ops)
	return ""
}
