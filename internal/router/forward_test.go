package router

import (
	"reflect"
	"testing"

	"github.com/chordal/chordal/internal/kv"
	"github.com/chordal/chordal/internal/shard"
	"github.com/chordal/chordal/internal/wire/storepb"
)

func FuzzForwarded(f *testing.F) {
	f.Add(appendRequest(nil, &request{attempt: 1, relay: true, Request: shard.Request{Shard: 3, Deadline: 9, Ops: []byte("ops")}}))
	f.Add(appendReply(nil, &reply{attempt: 1, Reply: shard.Reply{Now: 5, Results: []kv.Result{{N: 2, Value: []byte("v")}}}}))
	f.Add(appendReply(nil, &reply{leader: &storepb.Node{Id: 7}, Reply: shard.Reply{Status: shard.NotLeader, Leader: 7}}))
	f.Fuzz(func(t *testing.T, b []byte) {
		if q, err := parseRequest(b); err == nil {
			if again, err := parseRequest(appendRequest(nil, q)); err != nil || !reflect.DeepEqual(q, again) {
				t.Fatalf("%+v came back as %+v, %v", q, again, err)
			}
		}
		if p, err := parseReply(b); err == nil {
			again, err := parseReply(appendReply(nil, &p))
			if err != nil || again.id != p.id || again.Status != p.Status || again.Leader != p.Leader || len(again.Results) != len(p.Results) {
				t.Fatalf("%+v came back as %+v, %v", p, again, err)
			}
		}
	})
}
