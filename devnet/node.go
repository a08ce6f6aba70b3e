package devnet

import (
	"context"
	"fmt"
	"net"
	"sync"

	"google.golang.org/grpc"

	"github.com/htlc-gp/gpd/client"
	"github.com/htlc-gp/gpd/internal/netdir"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// Node is one daemon of a network, with its whole control API. It stays valid
// when the daemon restarts, and its errors begin with its name.
type Node struct {
	controlv1.ControlServiceClient
	Name string

	link *link
}

func newNode(network *Network, name string) *Node {
	l := &link{network: network, name: name}
	return &Node{ControlServiceClient: controlv1.NewControlServiceClient(l), Name: name, link: l}
}

// PubKey is the node's identity, in hex.
func (n *Node) PubKey() string { return n.entry().PubKey }

func (n *Node) entry() netdir.Node {
	entry, _ := n.link.network.snapshot().Node(n.Name) // an unknown node has no address
	return entry
}

// Info is GetInfo.
func (n *Node) Info(ctx context.Context) (*controlv1.GetInfoResponse, error) {
	return n.GetInfo(ctx, &controlv1.GetInfoRequest{})
}

// Channels lists the open channels.
func (n *Node) Channels(ctx context.Context) ([]*controlv1.Channel, error) {
	response, err := n.ListChannels(ctx, &controlv1.ListChannelsRequest{})
	return response.GetChannels(), err
}

// ChannelWith gives the first open channel with peer.
func (n *Node) ChannelWith(ctx context.Context, peer *Node) (*controlv1.Channel, error) {
	channels, err := n.Channels(ctx)
	if err != nil {
		return nil, err
	}
	for _, c := range channels {
		if c.GetRemotePubkey() == peer.PubKey() {
			return c, nil
		}
	}
	return nil, fmt.Errorf("%s has no open channel with %s", n.Name, peer.Name)
}

// SetMisbehaviour takes a mode of `gpcli misbehave`.
func (n *Node) SetMisbehaviour(ctx context.Context, mode string) error {
	_, err := n.Misbehave(ctx, &controlv1.MisbehaveRequest{Mode: mode})
	return err
}

// Balance is what a node owns.
type Balance struct {
	// Wallet is confirmed on chain.
	Wallet penalty.Sat
	// Channels is the node's side of its open channels, without contracts.
	Channels penalty.MSat
	// Staked is its part of their burn outputs, which Channels leaves out.
	Staked penalty.MSat
}

// Balance sums the wallet and the open channels.
func (n *Node) Balance(ctx context.Context) (Balance, error) {
	wallet, err := n.WalletBalance(ctx, &controlv1.WalletBalanceRequest{})
	if err != nil {
		return Balance{}, err
	}
	channels, err := n.ChannelBalance(ctx, &controlv1.ChannelBalanceRequest{})
	return Balance{
		Wallet: penalty.Sat(wallet.GetConfirmedBalance()), Channels: penalty.MSat(channels.GetLocalBalanceMsat()), Staked: penalty.MSat(channels.GetStakedMsat()),
	}, err
}

// FullLedger gives the ledger's totals and all its entries.
func (n *Node) FullLedger(ctx context.Context) (*controlv1.LedgerResponse, error) {
	var entries []*controlv1.LedgerEntry
	for page := (&controlv1.Page{Limit: 10_000}); ; {
		ledger, err := n.Ledger(ctx, &controlv1.LedgerRequest{Page: page})
		if err != nil {
			return nil, err
		}
		if len(ledger.GetEntries()) == 0 {
			ledger.Entries = entries
			return ledger, nil
		}
		entries, page.IndexOffset = append(entries, ledger.GetEntries()...), ledger.GetLastIndexOffset()
	}
}

// link dials on first use, since a node has no credentials until it has run.
type link struct {
	network *Network
	name    string

	mu      sync.Mutex
	client  *client.Client
	address string
}

func (l *link) dial() (*client.Client, error) {
	entry, err := l.network.snapshot().Node(l.name)
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.client != nil && l.address == entry.RPC {
		return l.client, nil
	}
	l.close()
	l.client, err = client.Dial(client.InDataDir(entry.RPC, entry.DataDir),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return l.network.dialNode(ctx, l.name) }))
	l.address = entry.RPC
	return l.client, l.named(err)
}

// reset makes the next call dial at once, instead of after gRPC's backoff.
func (l *link) reset() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.close()
}

func (l *link) close() {
	if l.client != nil {
		l.client.Close()
		l.client = nil
	}
}

func (l *link) Invoke(ctx context.Context, method string, in, out any, options ...grpc.CallOption) error {
	c, err := l.dial()
	if err != nil {
		return err
	}
	return l.named(c.Conn().Invoke(ctx, method, in, out, options...))
}

func (l *link) NewStream(ctx context.Context, desc *grpc.StreamDesc, method string, options ...grpc.CallOption) (grpc.ClientStream, error) {
	c, err := l.dial()
	if err != nil {
		return nil, err
	}
	stream, err := c.Conn().NewStream(ctx, desc, method, options...)
	return stream, l.named(err)
}

func (l *link) named(err error) error {
	if err == nil {
		return nil
	}
	return &callError{l.name + ": " + l.network.explain(l.name, err), err}
}

// callError reads as one plain line, and keeps its gRPC status code.
type callError struct {
	text string
	err  error
}

func (e *callError) Error() string { return e.text }

func (e *callError) Unwrap() error { return e.err }
