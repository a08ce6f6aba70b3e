// Package rpc serves the control API: Server is the transport, with TLS and
// macaroons, and New gives the service that answers the calls.
package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"

	"github.com/htlc-gp/gpd/internal/durable"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const (
	addressFile = "rpc.addr"

	maxRequest = 256 << 10
	maxHeaders = 16 << 10
	maxStreams = 4096 // per connection
	// A fixed window spares the pings with which gRPC would size one.
	window = 1 << 20
	// Workers keep their grown stacks from one call to the next.
	streamWorkers = 8

	// minPingInterval is lnd's, so that a client that is set up for lnd stays connected.
	minPingInterval = 5 * time.Second

	handshakeTimeout = 10 * time.Second
	// stopGrace is how long calls in progress get to finish.
	stopGrace = time.Second
)

var errStopping = status.Error(codes.Unavailable, "the node is shutting down")

// Server is the control API's listener.
type Server struct {
	listener net.Listener
	grpc     *grpc.Server
	health   *health.Server

	stopping context.Context
	stop     context.CancelFunc
}

// Listen binds address, and makes in dataDir whatever credentials are missing.
// The certificate is valid for loopback and for extraDomains.
func Listen(dataDir, address string, extraDomains []string) (*Server, error) {
	if err := os.MkdirAll(dataDir, 0o700); err != nil {
		return nil, err
	}
	cert, err := loadCertificate(dataDir, extraDomains, time.Now())
	if err != nil {
		return nil, err
	}
	guard, err := loadGuard(dataDir)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot serve the control API (rpclisten): %w", err)
	}
	s := &Server{listener: listener, health: health.NewServer()}
	if err := durable.WriteFile(filepath.Join(dataDir, addressFile), []byte(s.Addr()+"\n")); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	s.stopping, s.stop = context.WithCancel(context.Background())
	s.grpc = grpc.NewServer(
		grpc.Creds(credentials.NewTLS(&tls.Config{Certificates: []tls.Certificate{cert}, MinVersion: tls.VersionTLS13})),
		grpc.ChainUnaryInterceptor(guard.unary, withCodes),
		grpc.ChainStreamInterceptor(guard.stream, s.endOnStop),
		grpc.MaxRecvMsgSize(maxRequest),
		grpc.MaxHeaderListSize(maxHeaders),
		grpc.MaxConcurrentStreams(maxStreams),
		grpc.ConnectionTimeout(handshakeTimeout),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: minPingInterval, PermitWithoutStream: true}),
		grpc.StaticStreamWindowSize(window),
		grpc.StaticConnWindowSize(window),
		grpc.NumStreamWorkers(streamWorkers),
	)
	grpc_health_v1.RegisterHealthServer(s.grpc, s.health)
	reflection.Register(s.grpc)
	return s, nil
}

// Addr is where a client on this machine reaches the server.
func (s *Server) Addr() string {
	addr := *s.listener.Addr().(*net.TCPAddr)
	if addr.IP.IsUnspecified() {
		addr.IP = net.IPv4(127, 0, 0, 1)
	}
	return addr.String()
}

// Serve answers calls until ctx ends, then stops as Close does.
func (s *Server) Serve(ctx context.Context, service controlv1.ControlServiceServer) error {
	controlv1.RegisterControlServiceServer(s.grpc, service)
	if daemon, ok := service.(interface{ interceptor() interceptor }); ok {
		controlv1.RegisterInterceptorServiceServer(s.grpc, daemon.interceptor())
	}
	s.health.SetServingStatus(controlv1.ControlService_ServiceDesc.ServiceName, grpc_health_v1.HealthCheckResponse_SERVING)
	defer context.AfterFunc(ctx, s.Close)()
	if err := s.grpc.Serve(s.listener); !errors.Is(err, grpc.ErrServerStopped) {
		return err
	}
	return nil
}

// Close ends the streams, gives other calls a moment to finish, and frees the
// port. It may be called at any time, and more than once.
func (s *Server) Close() {
	s.health.Shutdown()
	s.stop()
	defer time.AfterFunc(stopGrace, s.grpc.Stop).Stop()
	s.grpc.GracefulStop()
	s.listener.Close() // in case Serve never ran
}

// endOnStop cancels a stream when the server stops. A graceful stop would
// otherwise wait for as long as a client listens.
func (s *Server) endOnStop(service any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	ctx, cancel := context.WithCancel(stream.Context())
	defer cancel()
	defer context.AfterFunc(s.stopping, cancel)()
	err := handler(service, boundStream{stream, ctx})
	if err != nil && s.stopping.Err() != nil {
		return errStopping
	}
	return withCode(err)
}

func withCodes(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
	response, err := handler(ctx, request)
	return response, withCode(err)
}

type boundStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (b boundStream) Context() context.Context { return b.ctx }
