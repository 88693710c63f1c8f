package shard

import (
	"testing"
	"time"

	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/storage"
	"github.com/chordal/chordal/internal/wire/storepb"
)

func TestCatchingUpAppliesOnlyWhatAFlushCanHold(t *testing.T) {
	const size, writes = 1 << 20, 100
	p := newPuppet(t)
	var entries []*raftpb.Entry
	for i := range writes {
		op := kv.Op{Code: kv.SetRange, Key: []byte("key"), Offset: size - 1, Value: []byte{byte(i)}}
		c := &command{stamp: 1, deadline: 2, id: storage.RequestID{byte(i)}, ops: kv.AppendOps(nil, []kv.Op{op})}
		entries = append(entries, newEntry(0, 2, raftpb.EntryNormal, c.encode()))
	}
	p.from2(&message{kind: raftpb.MsgApp, term: 2, index: 1, logTerm: 1, commit: 1 + writes, entries: entries})
	r := p.replica()
	if held := p.unflushed.Load(); held > maxAppliedBytes+2*size || r.raft.BasicStatus().Applied != r.machine.applied {
		t.Fatalf("%d bytes await a flush; applied up to %d, and by Raft's count %d", held, r.machine.applied, r.raft.BasicStatus().Applied)
	}
	p.flushAll(func() {})
	if record, _ := r.machine.Get([]byte("key")); r.machine.applied != 1+writes || record.Value[size-1] != writes-1 {
		t.Errorf("after a flush, applied up to %d", r.machine.applied)
	}
}

func TestARefusedEntryDoesNotAnswerALaterAttempt(t *testing.T) {
	p := newPuppet(t)
	now := time.Now().UnixMilli()
	req := &Request{Write: true, ID: storage.RequestID{1}, Deadline: now + Window.Milliseconds(), Ops: kv.AppendOps(nil, []kv.Op{{Code: kv.Increment, N: 1}})}
	late := &command{stamp: now, deadline: now - 1, id: req.ID, ops: req.Ops}
	p.from2(&message{kind: raftpb.MsgApp, term: 1, index: 1, logTerm: 1, entries: []*raftpb.Entry{newEntry(0, 1, raftpb.EntryNormal, late.encode())}})
	p.elect()
	r, replies := p.replica(), make(chan Reply, 1)
	r.do(func() { r.clock.reach(now, p.Network.Uptime()) })
	p.Serve(req, func(reply Reply) { replies <- reply })
	_ = p.disk.drain()
	p.from2(&message{kind: raftpb.MsgAppResp, term: 2, index: 4})
	if reply := <-replies; reply.Status != Done || reply.Results[0].N != 1 {
		t.Errorf("the write took effect, and was answered with %+v", reply)
	}
}

func TestAPreVoteTellsOfACommittedChange(t *testing.T) {
	for name, c := range map[string]struct {
		commit, term uint64
		members      int
	}{"the entry that it has": {2, 2, 4}, "another entry": {2, 3, 3}, "an entry that it lacks": {3, 2, 3}} {
		p := newPuppet(t)
		r, change := p.replica(), &storepb.Change{Base: 1, Add: &storepb.Node{Id: 4}}
		cc := confChange(r.machine.group, change)
		cc.Context, _ = proto.Marshal(change)
		data, _ := proto.Marshal(cc)
		p.from2(&message{kind: raftpb.MsgApp, term: 2, index: 1, logTerm: 1, entries: []*raftpb.Entry{newEntry(0, 2, raftpb.EntryConfChangeV2, data)}})
		r.do(r.orphan)
		p.hear(3, &message{kind: raftpb.MsgPreVote, from: 3, to: 1, term: 4, index: c.commit, logTerm: c.term, commit: c.commit, hint: c.term})
		if members := len(r.machine.group.Members); members != c.members || p.Leader(0) != 0 || r.term.Load() != 2 {
			t.Errorf("%s: %d members, led by %d in term %d; want %d, no leader, and term 2", name, members, p.Leader(0), r.term.Load(), c.members)
		}
	}
}

func TestScansAreBounded(t *testing.T) {
	p := newPuppet(t)
	p.elect()
	p.from2(&message{kind: raftpb.MsgAppResp, term: 2, index: 2})
	for range maxScanning {
		p.scanning <- struct{}{}
	}
	replies := make(chan Reply, maxScans+1)
	for range cap(replies) {
		p.Serve(&Request{Scan: true, Ops: kv.AppendOps(nil, []kv.Op{{Code: kv.Count}}), Witness: Witness{2, 2}}, func(r Reply) { replies <- r })
	}
	if len(replies) == 0 || (<-replies).Status != Busy {
		t.Error("a scan past the bound was not refused at once")
	}
}
