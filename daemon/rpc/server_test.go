package rpc

import (
	"bytes"
	"context"
	"encoding/hex"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"
	"gopkg.in/macaroon.v2"

	"github.com/htlc-gp/gpd/client"
	"github.com/htlc-gp/gpd/internal/selfsigned"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// bare answers Unimplemented, which shows that a call got past the guard.
type bare struct {
	controlv1.UnimplementedControlServiceServer
}

// endless has an event stream that only its context ends.
type endless struct{ bare }

func (endless) Events(_ *controlv1.EventsRequest, stream grpc.ServerStreamingServer[controlv1.EventsResponse]) error {
	if err := stream.Send(&controlv1.EventsResponse{}); err != nil {
		return err
	}
	<-stream.Context().Done()
	return stream.Context().Err()
}

// serve gives a running server's directory, and a connection with no macaroon.
func serve(t *testing.T, service controlv1.ControlServiceServer) (*Server, string, *grpc.ClientConn) {
	t.Helper()
	dir := t.TempDir()
	server, err := Listen(dir, "127.0.0.1:0", nil)
	require.NoError(t, err)
	done := make(chan error)
	go func() { done <- server.Serve(t.Context(), service) }()
	t.Cleanup(func() { require.NoError(t, <-done) })

	transport, err := credentials.NewClientTLSFromFile(filepath.Join(dir, certFile), "")
	require.NoError(t, err)
	conn, err := grpc.NewClient(server.Addr(), grpc.WithTransportCredentials(transport))
	require.NoError(t, err)
	t.Cleanup(func() { conn.Close() })
	return server, dir, conn
}

func read(t *testing.T, dir, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, name))
	require.NoError(t, err)
	return data
}

// call makes an empty request, which looks the same for unary and stream methods.
func call(ctx context.Context, conn *grpc.ClientConn, method string, macaroons ...[]byte) codes.Code {
	for _, m := range macaroons {
		ctx = metadata.AppendToOutgoingContext(ctx, "macaroon", hex.EncodeToString(m))
	}
	return status.Code(conn.Invoke(ctx, "/gpd.control.v1.ControlService/"+method, &emptypb.Empty{}, &emptypb.Empty{}))
}

func TestEveryMethodIsGuarded(t *testing.T) {
	reads := strings.Fields(`GetInfo WalletBalance ListPeers ListChannels PendingChannels ClosedChannels
		ChannelBalance LookupInvoice ListInvoices DecodePayReq TrackPayment ListPayments QueryRoutes
		ForwardingHistory DescribeGraph Ledger Events QueryMissionControl ListReputation`)
	writes := strings.Fields(`Stop Misbehave SetFeeRate NewAddress SendCoins ConnectPeer DisconnectPeer OpenChannel
		CloseChannel UpdateChannelPolicy AddInvoice AddHoldInvoice SettleInvoice CancelInvoice PayInvoice SendToRoute
		ResetMissionControl ResolveDispute ExtendHistory`)
	desc := controlv1.ControlService_ServiceDesc
	require.Len(t, slices.Concat(reads, writes), len(desc.Methods)+len(desc.Streams), "list each new method here")

	_, dir, conn := serve(t, bare{})
	for _, method := range slices.Concat(reads, writes) {
		require.Equal(t, codes.Unauthenticated, call(t.Context(), conn, method), method)
		require.Equal(t, codes.Unimplemented, call(t.Context(), conn, method, read(t, dir, adminFile)), method)
		want := codes.Unimplemented
		if slices.Contains(writes, method) {
			want = codes.PermissionDenied
		}
		require.Equal(t, want, call(t.Context(), conn, method, read(t, dir, readOnlyFile)), method)
	}
}

// intercepting has a stream that refuses an empty request, which shows that a call got past the guard.
type intercepting struct{ bare }

func (intercepting) interceptor() interceptor { return interceptor{} }

func TestOnlyTheAdminIntercepts(t *testing.T) {
	_, dir, conn := serve(t, intercepting{})
	for file, want := range map[string]codes.Code{"": codes.Unauthenticated, readOnlyFile: codes.PermissionDenied, adminFile: codes.InvalidArgument} {
		ctx := t.Context()
		if file != "" {
			ctx = metadata.AppendToOutgoingContext(ctx, "macaroon", hex.EncodeToString(read(t, dir, file)))
		}
		err := conn.Invoke(ctx, controlv1.InterceptorService_Intercept_FullMethodName, &emptypb.Empty{}, &emptypb.Empty{})
		require.Equal(t, want, status.Code(err), file)
	}
}

func TestUnlistedMethodIsDenied(t *testing.T) {
	g := &guard{required: requiredAccess()}
	require.Equal(t, codes.PermissionDenied, status.Code(g.check(t.Context(), "/other.Service/Call")))
}

func TestBadMacaroonsAreRefused(t *testing.T) {
	_, dir, conn := serve(t, bare{})
	_, otherDir, _ := serve(t, bare{})
	adminMacaroon, limited := read(t, dir, adminFile), read(t, dir, readOnlyFile)

	// The read-only macaroon with its caveat cut out. The signature comes last.
	stripped := append(bytes.Clone(adminMacaroon[:len(adminMacaroon)-32]), limited[len(limited)-32:]...)
	var m macaroon.Macaroon
	require.NoError(t, m.UnmarshalBinary(adminMacaroon))
	require.NoError(t, m.AddFirstPartyCaveat([]byte("ipaddr 10.0.0.1")))
	unknownCaveat, err := m.MarshalBinary()
	require.NoError(t, err)

	for name, macaroons := range map[string][][]byte{
		"another node's": {read(t, otherDir, adminFile)},
		"stripped":       {stripped},
		"unknown caveat": {unknownCaveat},
		"truncated":      {adminMacaroon[:20]},
		"empty":          {{}},
		"two":            {limited, adminMacaroon},
	} {
		require.Equal(t, codes.Unauthenticated, call(t.Context(), conn, "GetInfo", macaroons...), name)
	}
}

func TestHealthAndReflectionNeedNoMacaroon(t *testing.T) {
	_, _, conn := serve(t, bare{})
	health, err := grpc_health_v1.NewHealthClient(conn).Check(t.Context(), &grpc_health_v1.HealthCheckRequest{})
	require.NoError(t, err)
	require.Equal(t, grpc_health_v1.HealthCheckResponse_SERVING, health.GetStatus())

	stream, err := grpc_reflection_v1.NewServerReflectionClient(conn).ServerReflectionInfo(t.Context())
	require.NoError(t, err)
	require.NoError(t, stream.Send(&grpc_reflection_v1.ServerReflectionRequest{
		MessageRequest: &grpc_reflection_v1.ServerReflectionRequest_ListServices{},
	}))
	list, err := stream.Recv()
	require.NoError(t, err)
	require.Contains(t, list.String(), "gpd.control.v1.ControlService")
}

func TestOversizedRequestIsRefused(t *testing.T) {
	_, dir, _ := serve(t, bare{})
	node, err := client.Dial(client.InDataDir("", dir))
	require.NoError(t, err)
	defer node.Close()
	_, err = node.AddInvoice(t.Context(), &controlv1.AddInvoiceRequest{Memo: strings.Repeat("x", maxRequest)})
	require.Equal(t, codes.ResourceExhausted, status.Code(err))
}

func TestCloseEndsStreams(t *testing.T) {
	server, dir, _ := serve(t, endless{})
	node, err := client.Dial(client.InDataDir("", dir))
	require.NoError(t, err)
	defer node.Close()
	stream, err := node.Events(t.Context(), &controlv1.EventsRequest{})
	require.NoError(t, err)
	_, err = stream.Recv()
	require.NoError(t, err)

	server.Close()
	_, err = stream.Recv()
	require.ErrorIs(t, err, errStopping)
}

func TestCredentialsArePrivateAndKept(t *testing.T) {
	dir := t.TempDir()
	start := func(domains ...string) map[string]string {
		server, err := Listen(dir, "127.0.0.1:0", domains)
		require.NoError(t, err)
		server.Close()
		files := map[string]string{}
		for _, name := range []string{certFile, keyFile, rootKeyFile, adminFile, readOnlyFile} {
			info, err := os.Stat(filepath.Join(dir, name))
			require.NoError(t, err)
			require.Equal(t, os.FileMode(0o600), info.Mode(), name)
			files[name] = string(read(t, dir, name))
		}
		return files
	}
	first := start()
	require.NoError(t, os.Remove(filepath.Join(dir, adminFile)))
	require.Equal(t, first, start())

	renamed := start("alice", "192.0.2.1")
	require.NotEqual(t, first[certFile], renamed[certFile])
	require.Equal(t, renamed, start("alice", "192.0.2.1"))

	require.NoError(t, os.Remove(filepath.Join(dir, rootKeyFile)))
	require.NotEqual(t, first[adminFile], start()[adminFile])

	later := time.Now().Add(selfsigned.Lifetime + time.Hour)
	cert, err := loadCertificate(dir, nil, later)
	require.NoError(t, err)
	require.True(t, cert.Leaf.NotAfter.After(later))
}

func TestPortInUseIsNamed(t *testing.T) {
	server, _, _ := serve(t, bare{})
	_, err := Listen(t.TempDir(), server.Addr(), nil)
	require.ErrorContains(t, err, server.Addr())
	require.ErrorContains(t, err, "in use")
}
