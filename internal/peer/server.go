// Package peer carries gRPC between nodes: the server, a pool of connections,
// and mutual TLS.
package peer

import (
	"context"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/protobuf/types/known/emptypb"
)

const (
	// MaxMessage is the size of the largest message that a peer sends or takes.
	MaxMessage = 160 << 20
	// Fixed windows spare gRPC's bandwidth probe, which is a ping per round trip.
	streamWindow = 4 << 20
	connWindow   = 8 << 20
	maxStreams   = 4096 // on one connection
	maxHeaders   = 16 << 10

	pingService = "chordal.Peer"
	pingMethod  = "Ping"
)

// NewServer returns a server for peer traffic. A nil TLS is plaintext.
// Its Stop waits for handlers to return.
func NewServer(t *TLS) *grpc.Server {
	server := grpc.NewServer(
		grpc.Creds(t.credentials()),
		grpc.MaxRecvMsgSize(MaxMessage),
		grpc.MaxSendMsgSize(MaxMessage),
		grpc.StaticStreamWindowSize(streamWindow),
		grpc.StaticConnWindowSize(connWindow),
		grpc.MaxConcurrentStreams(maxStreams),
		grpc.MaxHeaderListSize(maxHeaders),
		grpc.ConnectionTimeout(5*time.Second),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: 20 * time.Second, Timeout: 10 * time.Second}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Second, PermitWithoutStream: true}),
		grpc.WaitForHandlers(true),
	)
	server.RegisterService(&grpc.ServiceDesc{
		ServiceName: pingService,
		Methods:     []grpc.MethodDesc{{MethodName: pingMethod, Handler: answerPing}},
	}, nil)
	return server
}

//nolint:revive // gRPC fixes the order of the parameters.
func answerPing(_ any, _ context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
	empty := new(emptypb.Empty)
	return empty, decode(empty)
}
