package shard

import (
	"testing"
	"time"

	"go.etcd.io/raft/v3/raftpb"

	"github.com/chordal/chordal/internal/kv"
)

func TestReadsWaitForAMajorityInTheLeadersTerm(t *testing.T) {
	p := newPuppet(t)
	p.elect()
	early := p.read(Witness{2, 2})
	if early() {
		t.Fatal("a read was served before the leader had applied an entry of its term")
	}
	p.from2(&message{kind: raftpb.MsgAppResp, term: 2, index: 2})
	p.from2(&message{kind: kindWitness, term: 2, index: 1})
	if !early() || !p.read(Witness{2, 2})() {
		t.Fatal("a read with a majority behind it was not served")
	}
	var waiting []func() bool
	for _, w := range []Witness{{}, {1, 2}, {2, 1}, {2, 3}, {4, 2}} {
		waiting = append(waiting, p.read(w))
	}
	p.from2(&message{kind: kindWitness, term: 2, index: 1}) // of a round before they began
	p.from2(&message{kind: kindWitness, term: 1, index: 2})
	for i, served := range waiting {
		if served() {
			t.Fatalf("read %d was served with no witness", i)
		}
	}
	p.from2(&message{kind: kindWitness, term: 2, index: 2})
	if !waiting[0]() || waiting[1]() {
		t.Fatal("a round must serve the read that began it, and none that came after")
	}
	p.from2(&message{kind: raftpb.MsgHeartbeat, term: 3})
	p.from2(&message{kind: kindWitness, term: 2, index: 3})
	if waiting[2]() {
		t.Fatal("a deposed leader served a read")
	}
}

func TestLargeReadsLetGoOfTheLockBetweenThem(t *testing.T) {
	const reads = 3
	p := newPuppet(t)
	p.elect()
	p.from2(&message{kind: raftpb.MsgAppResp, term: 2, index: 2})
	r, replies := p.replica(), make(chan Reply, 1+reads)
	r.do(func() { r.machine.Put([]byte("large"), make([]byte, turnBytes), 0) })
	p.read(Witness{}) // begins a round, so that the others share the next
	for range reads {
		p.Serve(&Request{Ops: kv.AppendOps(nil, []kv.Op{{Code: kv.Get, Key: []byte("large")}})}, func(r Reply) { replies <- r })
	}
	p.from2(&message{kind: kindWitness, term: 2, index: 1})
	r.do(func() {
		if r.witnessed(2, 2); len(r.answers) != 1 {
			t.Errorf("%d large reads were served in one turn, want 1", len(r.answers))
		}
	})
	for range reads {
		select {
		case reply := <-replies:
			if reply.Status != Done || len(reply.Results[0].Value) != turnBytes {
				t.Errorf("a read ended with status %d", reply.Status)
			}
		case <-time.After(time.Minute):
			t.Fatal("a read was left waiting")
		}
	}
}
