// Package client connects to a node's control API.
package client

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"

	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const (
	// maxResponse leaves room for a graph the size of mainnet's.
	maxResponse = 200 << 20
	// A fixed window spares the pings with which gRPC would size one.
	window = 1 << 20
)

// Target says where a node listens and how to prove that one may use it.
type Target struct {
	Address      string // host:port
	CertPath     string // the node's tls.cert
	MacaroonPath string // admin.macaroon or readonly.macaroon
}

// InDataDir is the Target of the node at address, with the certificate and the
// admin macaroon from its data directory. An empty address stands for the one
// that the node last listened on, and stays empty if it has never run.
func InDataDir(address, dir string) Target {
	if address == "" {
		saved, _ := os.ReadFile(filepath.Join(dir, "rpc.addr"))
		address = strings.TrimSpace(string(saved))
	}
	return Target{
		Address:      address,
		CertPath:     filepath.Join(dir, "tls.cert"),
		MacaroonPath: filepath.Join(dir, "admin.macaroon"),
	}
}

// Client is a connection to one node. It is safe for concurrent use.
type Client struct {
	controlv1.ControlServiceClient
	conn *grpc.ClientConn
}

// Dial reads the credentials and returns at once. The connection is made by the
// first call, and made again when the node restarts.
func Dial(target Target, options ...grpc.DialOption) (*Client, error) {
	if target.Address == "" {
		return nil, errors.New("no address for the node's control API")
	}
	cert, err := os.ReadFile(target.CertPath)
	if err != nil {
		return nil, fmt.Errorf("cannot read the TLS certificate: %w", err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(cert) {
		return nil, fmt.Errorf("%s is not a PEM certificate", target.CertPath)
	}
	macaroon, err := os.ReadFile(target.MacaroonPath)
	if err != nil {
		return nil, fmt.Errorf("cannot read the macaroon: %w", err)
	}
	// Only this node's own certificate is trusted, so the name in it adds
	// nothing, and asking for localhost lets any address reach the node.
	transport := credentials.NewTLS(&tls.Config{RootCAs: roots, ServerName: "localhost", MinVersion: tls.VersionTLS13})
	retry := backoff.Config{BaseDelay: 20 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second}
	conn, err := grpc.NewClient("passthrough:///"+target.Address, append([]grpc.DialOption{
		grpc.WithTransportCredentials(transport),
		grpc.WithPerRPCCredentials(bearer{"macaroon": hex.EncodeToString(macaroon)}),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxResponse)),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: retry, MinConnectTimeout: 10 * time.Second}),
		grpc.WithStaticStreamWindowSize(window),
		grpc.WithStaticConnWindowSize(window),
		grpc.WithNoProxy(),
	}, options...)...)
	if err != nil {
		return nil, fmt.Errorf("cannot use address %q: %w", target.Address, err)
	}
	return &Client{ControlServiceClient: controlv1.NewControlServiceClient(conn), conn: conn}, nil
}

// Conn is the underlying connection, for the health and reflection services.
func (c *Client) Conn() *grpc.ClientConn { return c.conn }

// Close ends the connection and every call on it.
func (c *Client) Close() error { return c.conn.Close() }

// Pay pays an invoice and waits for the outcome. A payment that failed or was
// griefed is not an error: look at its status.
func (c *Client) Pay(ctx context.Context, request *controlv1.PayInvoiceRequest) (*controlv1.Payment, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.PayInvoice(ctx, request)
	if err != nil {
		return nil, err
	}
	for {
		update, err := stream.Recv()
		if err != nil {
			return nil, err
		}
		if payment := update.GetPayment(); payment.GetStatus() != controlv1.PaymentStatus_PAYMENT_STATUS_IN_FLIGHT {
			return payment, nil
		}
	}
}

// bearer is the metadata that goes with every call.
type bearer map[string]string

func (b bearer) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return b, nil
}

func (bearer) RequireTransportSecurity() bool { return true }
