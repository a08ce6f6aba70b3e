package rpc

import (
	"context"
	"crypto/x509"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/test/bufconn"
	"google.golang.org/protobuf/proto"

	"github.com/htlc-gp/gpd/client"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// The connection is in memory, so that the clock can be a fake one.
func TestClientMayPingEveryTenSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, pipe := t.TempDir(), bufconn.Listen(1<<20)
		server, err := Listen(dir, "127.0.0.1:0", nil)
		require.NoError(t, err)
		require.NoError(t, server.listener.Close())
		server.listener = pipe
		go func() { _ = server.Serve(t.Context(), endless{}) }()
		node, err := client.Dial(client.InDataDir("", dir),
			grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return pipe.DialContext(ctx) }),
			grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, PermitWithoutStream: true}))
		require.NoError(t, err)
		defer node.Close()

		staysConnected := func() {
			ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
			defer cancel()
			require.False(t, node.Conn().WaitForStateChange(ctx, connectivity.Ready))
		}
		ctx, endStream := context.WithCancel(t.Context())
		stream, err := node.Events(ctx, &pb.EventsRequest{})
		require.NoError(t, err)
		_, err = stream.Recv()
		require.NoError(t, err)
		staysConnected()
		endStream()
		staysConnected()
	})
}

type vast struct{ bare }

func (vast) DescribeGraph(context.Context, *pb.DescribeGraphRequest) (*pb.DescribeGraphResponse, error) {
	graph := &pb.DescribeGraphResponse{}
	for range 50_000 {
		graph.Edges = append(graph.Edges, &pb.GraphEdge{ChanPoint: strings.Repeat("f", 66), Node1Pub: generator, Node2Pub: generator})
	}
	return graph, nil
}

func TestPackageClientReadsALargeGraph(t *testing.T) {
	_, dir, _ := serve(t, vast{})
	node, err := client.Dial(client.InDataDir("", dir))
	require.NoError(t, err)
	defer node.Close()
	graph, err := node.DescribeGraph(t.Context(), &pb.DescribeGraphRequest{})
	require.NoError(t, err)
	require.Greater(t, proto.Size(graph), 8<<20)
}

// Apple asks for a DNS name, the purpose serverAuth, and 825 days at most.
func TestCertificateSuitsMacOSAndIsRenewedEarly(t *testing.T) {
	const day = 24 * time.Hour
	dir, now := t.TempDir(), time.Now()
	at := func(when time.Time) *x509.Certificate {
		cert, err := loadCertificate(dir, nil, when)
		require.NoError(t, err)
		return cert.Leaf
	}
	first := at(now)
	require.LessOrEqual(t, first.NotAfter.Sub(first.NotBefore), 825*day)
	require.Contains(t, first.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
	require.Contains(t, first.DNSNames, "localhost")
	require.True(t, first.Equal(at(now.Add(700*day))))
	require.False(t, first.Equal(at(first.NotAfter.Add(-30*day))))
}
