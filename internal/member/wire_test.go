package member

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
	"net"
	"reflect"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/test/bufconn"
	"google.golang.org/protobuf/proto"

	"github.com/chordal/chordal/chord"
	"github.com/chordal/chordal/internal/certs"
	"github.com/chordal/chordal/internal/overlay"
	"github.com/chordal/chordal/internal/peer"
	"github.com/chordal/chordal/internal/wire/ringpb"
)

func sampleRecord() record {
	a, b, c := overlay.PeerAt("a:1", 1), overlay.PeerAt("b:1", 2), overlay.PeerAt("c:1", 3)
	charter := Charter{Ring: 9, Successors: 2, Params: []byte("p"), Founders: []Founder{{1, a}, {2, b}, {3, c}}}
	return record{1, charter, a, c, []Peer{b, c}, []Peer{b}, []string{"a:1", "b:1", "c:1"}}
}

// sampleRecordV1 must stay readable for ever.
const sampleRecordV1 = "01090100000000000000126509090000000000000010021a0170221b090100000000000000121009c7910b370f40e4d71203" +
	"613a311801221b09020000000000000012100916167ca59730415f1203623a311802221b0903000000000000001210095cb0" +
	"867daed243c51203633a3118031a1009c7910b370f40e4d71203613a3118012210095cb0867daed243c51203633a3118032a" +
	"100916167ca59730415f1203623a3118022a10095cb0867daed243c51203633a31180332100916167ca59730415f1203623a" +
	"3118023a03613a313a03623a313a03633a31477e5481"

func TestStoredRecord(t *testing.T) {
	data, _ := hex.DecodeString(sampleRecordV1)
	if got, err := decodeRecord(data); err != nil || !reflect.DeepEqual(*got, sampleRecord()) {
		now, _ := sampleRecord().encode()
		t.Fatalf("%+v, %v; today's encoding is %x", got, err, now)
	}
	for i := range data {
		data[i] ^= 1
		if _, err := decodeRecord(data); err == nil {
			t.Errorf("damage to byte %d went unnoticed", i)
		}
		data[i] ^= 1
	}
	if _, err := decodeRecord(sealed(2, nil)); err == nil || !strings.Contains(err.Error(), "format 2") {
		t.Errorf("a later format: %v", err)
	}
}

func sealed(version byte, body []byte) []byte {
	data := append([]byte{version}, body...)
	return binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
}

// liar answers every lookup step with one reply.
type liar struct {
	ringpb.UnimplementedRingServer
	reply *ringpb.RouteReply
}

func (l liar) Route(context.Context, *ringpb.RouteRequest) (*ringpb.RouteReply, error) {
	return l.reply, nil
}

// bench is a member that has its seat but no timers, with one peer at every address.
type bench struct {
	*Member
	refused []string
}

func newBench(t testing.TB, tls *peer.TLS, dial peer.Dialer) *bench {
	r, b := sampleRecord(), new(bench)
	data, _ := r.encode()
	store := new(disk)
	store.data.Store(&data)
	config := Config{Address: r.self.Address, Store: store, Server: peer.NewServer(tls), Pool: peer.NewPool(tls, dial), Timeout: time.Minute}
	config.Observer.Refused = func(reason string) { b.refused = append(b.refused, reason) }
	t.Cleanup(config.Pool.Close)
	t.Cleanup(config.Server.Stop)
	var err error
	if b.Member, err = New(config); err != nil {
		t.Fatal(err)
	}
	b.seat.Load().node.Start(r.predecessor, r.successors)
	return b
}

func dialerOf(listener *bufconn.Listener) peer.Dialer {
	return func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }
}

func sampleRoute() (reply *ringpb.RouteReply, from Peer, position chord.ID) {
	r := sampleRecord()
	a, b, c := r.self, r.successors[0], r.successors[1]
	return &ringpb.RouteReply{
		State:  encodeState(&overlay.State{Self: b, Predecessor: a, Successors: []Peer{c, a}}),
		Closer: encodePeers([]Peer{c}),
	}, b, c.ID + 1
}

func TestAnswersAreChecked(t *testing.T) {
	for name, c := range map[string]struct {
		reason string
		spoil  func(*ringpb.RouteReply)
	}{
		"an honest answer":   {"", func(*ringpb.RouteReply) {}},
		"a short list":       {RefusedListLength, func(r *ringpb.RouteReply) { r.State.Successors = r.State.Successors[:1] }},
		"a long list":        {RefusedListLength, func(r *ringpb.RouteReply) { r.State.Successors = append(r.State.Successors, r.State.Self) }},
		"no state":           {RefusedListLength, func(r *ringpb.RouteReply) { r.State = nil }},
		"a forged successor": {RefusedIdentifier, func(r *ringpb.RouteReply) { r.State.Successors[1].Id++ }},
		"a slot too many": {RefusedIdentifier, func(r *ringpb.RouteReply) {
			r.State.Predecessor = encodePeer(overlay.PeerAt("a:1", overlay.Slots))
		}},
		"another spelling": {RefusedMalformed, func(r *ringpb.RouteReply) { r.State.Predecessor = encodePeer(overlay.PeerAt("A:1", 0)) }},
		"a huge label":     {RefusedMalformed, func(r *ringpb.RouteReply) { r.State.Label = make([]byte, MaxLabel+1) }},
		"somebody else":    {RefusedRecipient, func(r *ringpb.RouteReply) { r.State.Self = r.Closer[0] }},
		"no progress":      {RefusedNoProgress, func(r *ringpb.RouteReply) { r.Closer[0] = r.State.Self }},
	} {
		t.Run(name, func(t *testing.T) {
			reply, from, position := sampleRoute()
			c.spoil(reply)
			listener, server := bufconn.Listen(1<<16), peer.NewServer(nil)
			ringpb.RegisterRingServer(server, liar{reply: reply})
			go func() { _ = server.Serve(listener) }()
			defer server.Stop()
			b := newBench(t, nil, dialerOf(listener))
			route := b.network(t.Context(), b.seat.Load()).Route(from, position)
			if (route != nil) != (c.reason == "") || strings.Join(b.refused, ",") != c.reason {
				t.Errorf("got %+v, and counted %q", route, b.refused)
			}
		})
	}
}

func TestCallersAreChecked(t *testing.T) {
	ca, issued, err := certs.Issue(t.TempDir(), [][]string{{"a", "b"}})
	if err != nil {
		t.Fatal(err)
	}
	tls, err := peer.LoadTLS(ca.Cert, issued[0].Cert, issued[0].Key)
	if err != nil {
		t.Fatal(err)
	}
	listener, r := bufconn.Listen(1<<16), sampleRecord()
	b := newBench(t, tls, dialerOf(listener))
	go func() { _ = b.config.Server.Serve(listener) }()
	conn, release, _ := b.config.Pool.Conn("a:1", peer.Control)
	defer release()

	for reason, spoil := range map[string]func(*ringpb.Header){
		"":                 func(*ringpb.Header) {},
		RefusedRing:        func(h *ringpb.Header) { h.Ring++ },
		RefusedRecipient:   func(h *ringpb.Header) { h.To++ },
		RefusedIdentifier:  func(h *ringpb.Header) { h.From.Id++ },
		RefusedMalformed:   func(h *ringpb.Header) { h.From = nil },
		RefusedCertificate: func(h *ringpb.Header) { h.From = encodePeer(r.predecessor) },
	} {
		header := &ringpb.Header{Ring: r.charter.Ring, To: uint64(r.self.ID), From: encodePeer(r.successors[0])}
		spoil(header)
		b.refused = nil
		_, err := ringpb.NewRingClient(conn).Notify(t.Context(), header)
		if (err == nil) != (reason == "") || strings.Join(b.refused, ",") != reason {
			t.Errorf("got %v and counted %q, want %q", err, b.refused, reason)
		}
	}
	if len(b.notifications) != 1 {
		t.Errorf("%d notifications got through, and one was genuine", len(b.notifications))
	}
}

// believer is a network on which everyone gives one answer, if it passes the checks.
type believer struct{ reply *ringpb.RouteReply }

func (b believer) First(peers ...Peer) *overlay.State {
	for _, p := range peers {
		var d decoder
		if state := d.state(b.reply.GetState(), p, 2); d.err == nil {
			return state
		}
	}
	return nil
}

func (b believer) Route(to Peer, position chord.ID) *overlay.Route {
	var d decoder
	if route := d.route(b.reply, to, 2, position); d.err == nil {
		return route
	}
	return nil
}

func (believer) Notify(Peer) {}
func (believer) Nudge(Peer)  {}

// FuzzPeerMessages takes the same bytes as every kind of request and reply, and
// acts on whatever passes the checks.
func FuzzPeerMessages(f *testing.F) {
	r := sampleRecord()
	route, from, position := sampleRoute()
	header := &ringpb.Header{Ring: r.charter.Ring, To: uint64(r.self.ID), From: encodePeer(from)}
	for _, seed := range []proto.Message{
		route, header, &ringpb.RouteRequest{Header: header, Position: 1}, &ringpb.ReserveRequest{Header: header, Members: []uint64{1, 1, 2}},
		&ringpb.HelloRequest{Address: "b:1", Node: 2, Chartering: true},
		&ringpb.HelloReply{Address: "b:1", Base: r.base, Charter: encodeCharter(r.charter), Self: encodePeer(from), Joined: true},
	} {
		data, _ := proto.Marshal(seed)
		f.Add(data)
	}
	b := newBench(f, nil, nil)
	s := service{m: b.Member}
	f.Fuzz(func(t *testing.T, data []byte) {
		b.refused = nil
		serve(data, s.Hello)
		serve(data, s.Reserve)
		serve(data, s.Query)
		serve(data, s.Route)
		serve(data, s.Notify)
		serve(data, s.Nudge)
		serve(data, s.Describe)

		if reply := new(ringpb.HelloReply); proto.Unmarshal(data, reply) == nil {
			if g, err := decodeGreeting(reply); err == nil && g.charter != nil {
				if _, err := g.charter.initialState(); err != nil {
					t.Errorf("a charter passed that cannot start a ring: %v", err)
				}
			}
		}
		if reply := new(ringpb.RouteReply); proto.Unmarshal(data, reply) == nil {
			net, node := believer{reply}, overlay.NewNode(overlay.Config{Self: r.self})
			node.Start(r.predecessor, r.successors)
			node.Stabilize(net)
			node.HealThrough(net, from)
			node.Stabilize(net)
			node.FixFingers(net)
			if found, err := overlay.Lookup(net, from, position); err == nil {
				_, _ = found.Successors(net, 3)
			}
			if list := node.State().Successors; len(list) != 2 {
				t.Errorf("the list became %v", list)
			}
		}
	})
}

func serve[M any, P interface {
	*M
	proto.Message
}, R any](data []byte, method func(context.Context, P) (R, error)) {
	if request := P(new(M)); proto.Unmarshal(data, request) == nil {
		_, _ = method(context.Background(), request)
	}
}

func FuzzStoredRecord(f *testing.F) {
	data, _ := sampleRecord().encode()
	f.Add(data[1 : len(data)-crc32.Size])
	f.Fuzz(func(t *testing.T, body []byte) {
		r, err := decodeRecord(sealed(recordVersion, body))
		if err != nil {
			return
		}
		data, _ := r.encode()
		if again, err := decodeRecord(data); err != nil || again.self != r.self || !reflect.DeepEqual(again.successors, r.successors) {
			t.Errorf("%+v came back as %+v, %v", r, again, err)
		}
	})
}
