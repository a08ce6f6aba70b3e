package compose

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/htlc-gp/gpd/client"
	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/internal/netdir"
	"github.com/htlc-gp/gpd/internal/regtest"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// Health is the health check of a service, and runs in that service's container.
func Health(ctx context.Context, dir, service string) error {
	layout, err := netdir.Load(dir)
	if err != nil {
		return err
	}
	switch service {
	case devnet.Btcd:
		return btcdHealth(ctx, filepath.Join(layout.Dir, devnet.Btcd))
	case pageService:
		return pageHealth(ctx)
	}
	node, err := layout.Node(service)
	if err != nil {
		return err
	}
	return nodeHealth(ctx, node)
}

// btcdHealth asks only for an answer, since each node awaits the replay itself.
// It uses plain HTTP because btcd logs three lines for every websocket.
func btcdHealth(ctx context.Context, dir string) error {
	setup, err := regtest.Load(dir)
	if err != nil {
		return err
	}
	btcd := setup.Endpoint()
	cert, err := os.ReadFile(btcd.CertPath)
	if err != nil {
		return err
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(cert) // if it fails, so does the handshake
	const call = `{"jsonrpc": "1.0", "id": 1, "method": "getblockcount", "params": []}`
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "https://"+btcd.Host, strings.NewReader(call))
	if err != nil {
		return err
	}
	request.SetBasicAuth(btcd.User, btcd.Password)
	return answers(request, &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}})
}

func nodeHealth(ctx context.Context, node netdir.Node) error {
	c, err := client.Dial(client.InDataDir(address(loopback, rpcPort), node.DataDir))
	if err != nil {
		return err
	}
	defer c.Close()
	info, err := c.GetInfo(ctx, &controlv1.GetInfoRequest{})
	if err == nil && !info.GetSyncedToChain() {
		err = fmt.Errorf("%s is not in step with the chain: it is at block %d, and its wallet at %d", node.Name, info.GetBlockHeight(), info.GetWalletHeight())
	}
	return err
}

func pageHealth(ctx context.Context) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address(loopback, pagePort), nil)
	if err != nil {
		return err
	}
	return answers(request, &http.Transport{})
}

func answers(request *http.Request, transport *http.Transport) error {
	response, err := transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answered %s", request.URL, response.Status)
	}
	_, err = io.Copy(io.Discard, response.Body)
	return err
}
