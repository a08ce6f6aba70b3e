package ui

import (
	"context"
	"reflect"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/internal/netdir"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const (
	// A process is shown as down after askTimeout. From then on it gets only
	// downTimeout, so that a frozen one does not hold up every frame.
	askTimeout  = 3 * time.Second
	downTimeout = 500 * time.Millisecond

	// accrualPoll is how often an idle node is asked for the rent on its leases.
	accrualPoll = time.Second

	ledgerEntries = 20
)

// observer polls one network, and remembers what those who are down last said.
type observer struct {
	network *devnet.Network
	layout  *netdir.Network
	reports []report
	chain   chainView
	// chainDown says that btcd did not answer the last poll.
	chainDown bool
}

// quiet reports that no node was working at the last poll, or had done anything since the one before.
func (o *observer) quiet() bool {
	return !slices.ContainsFunc(o.reports, func(r report) bool { return !r.down && (r.changed || !r.info.GetIdle()) })
}

// report is what one node last said.
type report struct {
	name    string
	down    bool
	changed bool
	read    time.Time
	info    *controlv1.GetInfoResponse
	open    []*controlv1.Channel
	pending *controlv1.PendingChannelsResponse
	closed  *controlv1.ClosedChannelsResponse
	wallet  *controlv1.WalletBalanceResponse
	ledger  *controlv1.LedgerResponse
}

func newObserver(network *devnet.Network) (*observer, error) {
	layout, err := netdir.Load(network.Dir)
	o := &observer{network: network, layout: layout}
	for _, node := range network.Nodes() {
		o.reports = append(o.reports, report{name: node.Name})
	}
	return o, err
}

// outdated reports that the network was wiped, or has other keys or addresses now.
func (o *observer) outdated() bool {
	layout, err := netdir.Load(o.network.Dir)
	if err != nil || !reflect.DeepEqual(layout, o.layout) {
		return true
	}
	for _, node := range layout.Nodes {
		if o.network.Node(node.Name).PubKey() != node.PubKey {
			return true
		}
	}
	return false
}

// stopped says not to dial a process, whose old port may be a stranger's by now.
func (o *observer) stopped(name string) bool { return !o.layout.External && o.network.PID(name) == 0 }

func (o *observer) observe(ctx context.Context) *state {
	var group sync.WaitGroup
	ask := func(name string, down *bool, read func(context.Context) error) {
		timeout := askTimeout
		if *down {
			timeout = downTimeout
		}
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		*down = o.stopped(name) || read(ctx) != nil
	}
	for i, node := range o.network.Nodes() {
		r := &o.reports[i]
		group.Go(func() { ask(r.name, &r.down, func(ctx context.Context) error { return r.refresh(ctx, node) }) })
	}
	ask(devnet.Btcd, &o.chainDown, func(ctx context.Context) error { return o.chain.refresh(ctx, o.network.Chain()) })
	group.Wait()

	s := newState(o.network.Topology, o.reports, &o.chain, o.network.NameOf)
	s.ID, s.ChainDown = o.layout.Nodes[0].PubKey, o.chainDown
	return s
}

// refresh asks for the details only if the node has done something since, or rent is running up.
func (r *report) refresh(ctx context.Context, node *devnet.Node) (err error) {
	fresh := report{name: r.name}
	r.changed = false
	if fresh.info, err = node.Info(ctx); err != nil {
		return err
	}
	if fresh.changed = r.down || !proto.Equal(fresh.info, r.info); !fresh.changed && (!r.accruing() || time.Since(r.read) < accrualPoll) {
		return nil
	}
	fresh.read = time.Now()
	if fresh.open, err = node.Channels(ctx); err != nil {
		return err
	}
	if fresh.pending, err = node.PendingChannels(ctx, &controlv1.PendingChannelsRequest{}); err != nil {
		return err
	}
	if fresh.closed, err = node.ClosedChannels(ctx, &controlv1.ClosedChannelsRequest{}); err != nil {
		return err
	}
	newest := &controlv1.Page{Reversed: true, Limit: ledgerEntries}
	if fresh.ledger, err = node.Ledger(ctx, &controlv1.LedgerRequest{Page: newest}); err != nil {
		return err
	}
	// The wallet may need btcd, and the node is up without it.
	if fresh.wallet, err = node.WalletBalance(ctx, &controlv1.WalletBalanceRequest{}); err != nil {
		fresh.wallet = r.wallet
	}
	*r = fresh
	return nil
}
