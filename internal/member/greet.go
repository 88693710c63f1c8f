package member

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/chordal/chordal/internal/peer"
	"github.com/chordal/chordal/internal/wire/ringpb"
)

// greeting is what came of saying hello to an address.
type greeting struct {
	dialed string
	err    error // if set, the rest is empty

	address string // as the node advertises it
	node    uint64
	base    []string
	charter *Charter // nil if it has none; then self and joined are empty
	self    Peer
	joined  bool
}

func (g greeting) inRing(ring uint64) bool { return g.charter != nil && g.charter.Ring == ring }

// greet says hello to all the addresses at once, and returns the greetings in
// the same order. It stops waiting as soon as one is enough, if that is given.
func (m *Member) greet(ctx context.Context, addresses []string, chartering bool, enough func(greeting) bool) []greeting {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	request := &ringpb.HelloRequest{Address: m.config.Address, Node: m.config.NodeID, Chartering: chartering, Chartered: isClosed(m.chartered)}
	greetings := make([]greeting, len(addresses))
	var calls sync.WaitGroup
	for i, address := range addresses {
		calls.Go(func() {
			var g greeting
			err := m.call(ctx, address, m.config.Timeout, func(ctx context.Context, c ringpb.RingClient) error {
				reply, err := c.Hello(ctx, request)
				if err == nil {
					g, err = decodeGreeting(reply)
				}
				return err
			})
			if err != nil {
				g = greeting{err: err}
				m.config.Pool.Forget(address, peer.Control)
			}
			g.dialed = address
			if greetings[i] = g; enough != nil && enough(g) {
				cancel()
			}
		})
	}
	calls.Wait()
	return greetings
}

func (g greeting) reason() string { return reason(g.err) }

// reason says in a few words why a call failed. The same cause gives the same
// words, without the port numbers that change from one attempt to the next.
func reason(err error) string {
	if r, ok := errors.AsType[*refusal](err); ok {
		return r.Error()
	}
	s := status.Convert(err)
	text := strings.TrimRight(s.Message(), `"`)
	switch s.Code() {
	case codes.DeadlineExceeded:
		return "no answer"
	case codes.Unimplemented:
		return "it is not a Chordal peer port"
	case codes.Unavailable:
	default:
		return printable(text)
	}
	for _, cause := range []struct{ has, says string }{
		{"connection refused", "connection refused"},
		{"no such host", "no such host"},
		{"lookup ", "its name cannot be looked up"},
		{"unreachable", "unreachable"},
		{"no route to host", "unreachable"},
		{"not look like a TLS handshake", "it does not use TLS, or is not a peer port"},
		{"timeout", "no answer"},
		{"deadline exceeded", "no answer"},
	} {
		if strings.Contains(text, cause.has) {
			return cause.says
		}
	}
	if i := max(strings.LastIndex(text, "x509: "), strings.LastIndex(text, "tls: ")); i >= 0 {
		cause, _, _ := strings.Cut(text[i:], ": current time")
		return printable(cause)
	}
	if strings.Contains(text, "preface") {
		return "it hung up: is it a peer port, with the same TLS settings?"
	}
	return "connection lost"
}

// printable makes a peer's words fit for a terminal.
func printable(text string) string {
	quoted := fmt.Sprintf("%.200q", text)
	return quoted[1 : len(quoted)-1]
}

func sentence(parts []string) string { return strings.Join(parts, ", ") }
