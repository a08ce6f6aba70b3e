package devnet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/htlc-gp/gpd/internal/netdir"
)

var errStopped = errors.New("not running")

// dialNode connects to a node only while it runs in this directory, and at the
// address that it has now. The one that it had may be a copy's.
func (n *Network) dialNode(ctx context.Context, name string) (net.Conn, error) {
	layout, err := n.reload()
	if err != nil {
		return nil, err
	}
	node, err := layout.Node(name)
	if err != nil {
		return nil, err
	}
	if netdir.Stopped(node.DataDir) {
		return nil, errStopped
	}
	return new(net.Dialer).DialContext(ctx, "tcp", node.RPC)
}

// explain says why a call to a node failed, with none of gRPC's own text.
func (n *Network) explain(name string, err error) string {
	s, fromRPC := status.FromError(err)
	text := s.Message()
	transport := func(words string) bool { return strings.Contains(text, words) }
	switch {
	case !fromRPC:
		return text
	case s.Code() == codes.DeadlineExceeded && (transport("context deadline exceeded") || transport("RST_STREAM")):
		return "no answer in time"
	case s.Code() == codes.Canceled && transport("grpc: "):
		return "the connection was closed"
	case s.Code() != codes.Unavailable:
		return text
	}
	layout, loadErr := n.reload()
	if loadErr != nil {
		return loadErr.Error()
	}
	node, _ := layout.Node(name) // the call was made, so it is known
	switch {
	case netdir.Stopped(node.DataDir) && n.config.Detach:
		return fmt.Sprintf("%v: start it with `gpnet start %s`", errStopped, node.Name)
	case netdir.Stopped(node.DataDir):
		return errStopped.Error()
	case transport("x509:"):
		return fmt.Sprintf("another program answers at %s", node.RPC)
	case transport("connection error") || transport("connection refused"):
		return fmt.Sprintf("nothing answers at %s", node.RPC)
	case transport("error reading from server") || transport("transport"):
		return "the connection was lost"
	}
	return text
}
