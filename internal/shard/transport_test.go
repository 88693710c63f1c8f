package shard

import (
	"testing"

	"go.etcd.io/raft/v3/raftpb"

	"github.com/chordal/chordal/internal/storage"
)

func TestMessagesAreChecked(t *testing.T) {
	entry := func(term uint64) []*raftpb.Entry { return []*raftpb.Entry{newEntry(2, term, raftpb.EntryNormal, nil)} }
	for name, c := range map[string]struct {
		node uint64
		m    *message
		want string
	}{
		"a heartbeat":              {2, &message{kind: raftpb.MsgHeartbeat, from: 2, to: 1, term: 5, commit: 1}, ""},
		"an append":                {2, &message{kind: raftpb.MsgApp, from: 2, to: 1, term: 5, index: 1, logTerm: 1, entries: entry(5)}, ""},
		"a member not yet known":   {9, &message{kind: raftpb.MsgHeartbeat, from: 4, to: 1, term: 5}, ""},
		"another shard":            {2, &message{kind: raftpb.MsgHeartbeat, shard: 1, from: 2, to: 1, term: 5}, "wrong_shard"},
		"another's replica id":     {3, &message{kind: raftpb.MsgHeartbeat, from: 2, to: 1, term: 5}, "wrong_replica"},
		"an earlier replica":       {2, &message{kind: raftpb.MsgHeartbeat, from: 2, to: 0, term: 5}, "wrong_replica"},
		"a commit beyond the log":  {2, &message{kind: raftpb.MsgHeartbeat, from: 2, to: 1, term: 5, commit: 9}, "beyond_log"},
		"an entry from the future": {2, &message{kind: raftpb.MsgApp, from: 2, to: 1, term: 5, index: 1, logTerm: 1, entries: entry(6)}, "malformed"},
		"a local message":          {2, &message{kind: raftpb.MsgStorageAppendResp, from: 2, to: 1, term: 5}, "malformed"},
		"a snapshot":               {2, &message{kind: raftpb.MsgSnap, from: 2, to: 1, term: 5}, "malformed"},
	} {
		p := newPuppet(t)
		p.hear(c.node, c.m)
		heeded := p.replica().term.Load() == 5
		if heeded != (c.want == "") || heeded != (len(p.refused) == 0) || !heeded && p.refused[0] != c.want {
			t.Errorf("%s: heeded %v, refused as %q, want %q", name, heeded, p.refused, c.want)
		}
	}
}

func TestASignOfLifeKeepsTheLeaderAndReadsNoLog(t *testing.T) {
	p := newPuppet(t)
	p.elect()
	p.hear(3, &message{kind: raftpb.MsgAppResp, from: 3, to: 1, term: 2, index: 2})
	p.flushAll(func() {})
	b := p.DB.NewBatch()
	b.DeleteEntries(p.replica().name, 2, none) // so that a read of the log fails the database
	if err := b.Commit(false); err != nil {
		t.Fatal(err)
	}
	answer := message{kind: raftpb.MsgHeartbeatResp, from: 2, to: 1, term: 2}
	for range 3 * electionTicks {
		p.ticks(1)
		p.hear(2, signOfLife(&answer))
	}
	if p.Leads() != 1 || p.DB.Err() != nil {
		t.Fatalf("it leads %d shards, and the database says %v", p.Leads(), p.DB.Err())
	}
	if p.hear(2, &answer); p.DB.Err() == nil {
		t.Error("a real answer did not have the log sent")
	}
}

func TestAppendReplacesEveryLaterEntryOnDisk(t *testing.T) {
	p := newPuppet(t)
	entries := func(term uint64, n int) (es []*raftpb.Entry) {
		for range n {
			es = append(es, newEntry(0, term, raftpb.EntryNormal, nil))
		}
		return es
	}
	p.from2(&message{kind: raftpb.MsgApp, term: 2, index: 1, logTerm: 1, entries: entries(2, 5)})
	p.from2(&message{kind: raftpb.MsgApp, term: 3, index: 2, logTerm: 2, entries: entries(3, 1)})
	p.replica().close()
	if err := p.load(0); err != nil {
		t.Fatal(err)
	}
	if r := p.Replicas()[0]; r.LastIndex != 3 || r.LastTerm != 3 || r.Listing.Term != 3 {
		t.Errorf("after a restart: %v", r)
	}
}

// No message makes Raft panic, in a follower or a leader. An entry that cannot
// be applied does stop the node, so the fuzzer is kept from committing one.
func FuzzMessage(f *testing.F) {
	for kind := range raftpb.MessageType(20) {
		m := &message{kind: kind, from: 2, to: 1, term: 2, index: 1, logTerm: 1, commit: 1}
		if kind == raftpb.MsgApp {
			m.entries = []*raftpb.Entry{newEntry(2, 2, raftpb.EntryNormal, nil)}
		}
		f.Add(m.append(nil), m.append(nil), kind%2 == 0)
	}
	f.Fuzz(func(t *testing.T, first, second []byte, leading bool) {
		var messages []*message
		for _, b := range [][]byte{first, second} {
			m, err := parseMessage(b)
			if err != nil {
				return
			}
			for _, e := range m.entries {
				e.Data = nil
			}
			messages = append(messages, m)
		}
		p := newPuppet(t)
		if leading {
			p.elect()
		}
		for _, m := range messages {
			p.hear(2, m)
		}
		if err := p.DB.Err(); err != nil {
			t.Fatal(err)
		}
	})
}

func FuzzCommand(f *testing.F) {
	f.Add((&command{stamp: 5}).encode())
	f.Add((&command{stamp: 5, deadline: 9, id: storage.RequestID{1}, ops: []byte("ops")}).encode())
	f.Fuzz(func(t *testing.T, b []byte) {
		c, err := parseCommand(b)
		if err != nil {
			return
		}
		again, err := parseCommand(c.encode())
		if err != nil || again.stamp != c.stamp || again.deadline != c.deadline || again.id != c.id || string(again.ops) != string(c.ops) {
			t.Fatalf("%+v came back as %+v, %v", c, again, err)
		}
	})
}

// A leader that could forget its term could win it again after a power cut, and
// put a different entry under the same term and index.
func TestCandidateLeadsOnlyOnceItsTermIsSynced(t *testing.T) {
	p := newPuppet(t)
	r, resume := p.replica(), p.pauseDisk()
	r.do(func() { _ = r.raft.Campaign() })
	for _, kind := range []raftpb.MessageType{raftpb.MsgPreVoteResp, raftpb.MsgVoteResp} {
		for _, voter := range []uint64{2, 3} {
			p.Receive(p.Network.Peer(voter), (&message{kind: kind, from: voter, to: 1, term: 2}).append(nil))
		}
	}
	p.settle()
	early := p.Leads()
	resume()
	if late := p.Leads(); early != 0 || late != 1 {
		t.Errorf("it led %d shards before the sync and %d after, want 0 and 1", early, late)
	}
}
