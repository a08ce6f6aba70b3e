// Package daemon wires one node together: its store, btcd, wallet, peers,
// gossip, core and control API.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"golang.org/x/sync/errgroup"

	"github.com/htlc-gp/gpd/chain"
	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/chain/sweep"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/driver"
	"github.com/htlc-gp/gpd/daemon/gossip"
	"github.com/htlc-gp/gpd/daemon/internal/cores"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/metrics"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/peers"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/rpc"
	"github.com/htlc-gp/gpd/daemon/store/disk"
	"github.com/htlc-gp/gpd/internal/curve"
	"github.com/htlc-gp/gpd/internal/nodeconfig"
)

const (
	storeDir  = "store"
	walletDir = "wallet"
)

// daemon holds the parts, in the order in which they are opened.
type daemon struct {
	cfg *config.Config
	log *slog.Logger

	store  *disk.DB
	seed   seed
	key    *btcec.PrivateKey
	api    *rpc.Server
	peers  *peers.Manager
	btcd   *chain.Client
	wallet *chain.Wallet
	graph  *routing.Graph
	gossip *gossip.Service
	driver *driver.Driver
	// metrics is nil if they are off.
	metrics *metrics.Server
	// known are the blocks that the core had acted on when it was opened.
	known []block.ID

	closers []func()
}

// Run runs a node until ctx ends, a Stop call comes, or a part fails.
func Run(ctx context.Context, cfg *config.Config, log *slog.Logger) error {
	d := &daemon{cfg: cfg, log: log}
	defer func() {
		for _, closePart := range slices.Backward(d.closers) {
			closePart()
		}
	}()
	// The store comes first: its lock keeps a second daemon out of the directory.
	for _, open := range []func(context.Context) error{d.openStore, d.listen, d.openChain, d.openCore} {
		if err := open(ctx); err != nil {
			return err
		}
	}
	return d.run(ctx)
}

func (d *daemon) closeLater(part string, closePart func() error) {
	d.closers = append(d.closers, func() {
		if err := closePart(); err != nil {
			d.log.Error("cannot close the "+part, "error", err)
		}
	})
}

func (d *daemon) openStore(context.Context) (err error) {
	if d.store, err = disk.Open(filepath.Join(d.cfg.DataDir, storeDir), d.log); err != nil {
		return err
	}
	d.closeLater("store", d.store.Close)
	if d.seed, err = loadSeed(d.cfg.DataDir, d.store); err != nil {
		return err
	}
	secret := d.seed.derive("node key")
	d.key = btcec.PrivKeyFromScalar(new(curve.ScalarOf(secret)))
	return nil
}

func (d *daemon) listen(context.Context) (err error) {
	cfg := d.cfg
	if d.api, err = rpc.Listen(cfg.DataDir, cfg.RPC.Listen, cfg.RPC.ExtraDomains); err != nil {
		return err
	}
	d.closers = append(d.closers, d.api.Close)
	if cfg.Metrics.Listen != "" {
		if d.metrics, err = metrics.Listen(cfg.Metrics); err != nil {
			return err
		}
		d.closers = append(d.closers, d.metrics.Close)
	}
	d.peers, err = peers.New(peers.Config{
		Key: d.key, Listen: cfg.Peers.Listen, Advertise: cfg.Peers.ExternalAddr,
		Genesis: *chaincfg.RegressionNetParams.GenesisHash, Protocol: cfg.Payments.Protocol, Gamma: cfg.Payments.Gamma,
		Rent: cfg.Rent.Rate, RentBlocks: cfg.Rent.Blocks, Upfront: cfg.Payments.Upfront, Zeta: cfg.Payments.Zeta, Optional: peers.InvoiceFeature400,
		Store: d.store, Log: d.log, Delay: cfg.Peers.Delay,
	})
	if err == nil {
		d.closers = append(d.closers, d.peers.Close)
	}
	return err
}

func (d *daemon) openChain(ctx context.Context) (err error) {
	d.btcd = chain.NewClient(chain.Config(d.cfg.Btcd), d.log)
	d.closers = append(d.closers, d.btcd.Close)
	if err := d.checkBtcd(ctx); err != nil {
		return err
	}
	if d.wallet, err = chain.OpenWallet(filepath.Join(d.cfg.DataDir, walletDir), d.seed.derive("wallet"), d.btcd, d.log); err != nil {
		return err
	}
	d.closeLater("wallet", d.wallet.Close)
	d.graph = routing.NewGraph()
	d.gossip, err = gossip.Start(gossip.Config{
		Key: d.key, Alias: d.cfg.Alias, Addresses: []string{d.peers.Advertised()},
		Graph: d.graph, Chain: d.btcd, Store: d.store, Log: d.log,
	})
	if err == nil {
		d.closeLater("graph", d.gossip.Close)
	}
	return err
}

// checkBtcd lets a node that has reached btcd before start without it, as it would
// run on without it. At a first start the address is more likely to be wrong.
func (d *daemon) checkBtcd(ctx context.Context) error {
	_, err := d.btcd.Tip(ctx)
	switch {
	case errors.Is(err, chain.ErrUnavailable):
		if _, missing := os.Stat(filepath.Join(d.cfg.DataDir, walletDir)); missing == nil {
			return nil
		}
		return fmt.Errorf("%w: start btcd with --regtest, --rpcuser and --rpcpass, or give its address with --btcd.rpchost", err)
	case errors.Is(err, chain.ErrCredentials):
		return fmt.Errorf("%w: give btcd's --rpcuser and --rpcpass as --btcd.rpcuser and --btcd.rpcpass", err)
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%w: give its path with --btcd.rpccert. On this system btcd writes it to %s, unless it has --rpccert",
			err, filepath.Join(btcutil.AppDataDir("btcd", false), "rpc.cert"))
	}
	return err
}

func (d *daemon) openCore(context.Context) error {
	n, err := node.Open(d.nodeConfig(), node.World{
		Store: d.store, Wallet: d.wallet, Router: routing.NewRouter(d.graph), Entropy: randomBytes(), Log: d.log,
		Gossip: announcer{Service: d.gossip, peers: d.peers, open: map[channel.ShortID]channel.NodeID{}},
	}, time.Now())
	if err != nil {
		return fmt.Errorf("load the node from %s: %w", d.cfg.DataDir, err)
	}
	d.known, d.driver = n.Blocks(), driver.New(n, d.wallet, d.btcd, d.log)
	return nil
}

func (d *daemon) nodeConfig() node.Config {
	cfg := nodeconfig.Of(d.cfg, d.key, d.seed.derive("channels"))
	cfg.Channels.ForEach = cores.ForEach
	return cfg
}

func (d *daemon) run(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	group, ctx := errgroup.WithContext(ctx)
	start := func(part func(context.Context) error) {
		group.Go(func() error {
			// A part that fails because the node is stopping has nothing to add.
			if err := part(ctx); ctx.Err() == nil && !errors.Is(err, driver.ErrStopped) {
				return err
			}
			return nil
		})
	}
	if d.metrics != nil {
		d.metrics.Watch(d.driver)
		start(d.metrics.Serve)
	}
	start(d.driver.Run)
	start(d.wallet.Run)
	start(d.followChain)
	start(func(ctx context.Context) error {
		return d.api.Serve(ctx, rpc.New(rpc.Deps{
			Config: d.cfg, Key: d.key, Driver: d.driver, Chain: d.btcd, Wallet: d.wallet,
			Peers: d.peers, Gossip: d.gossip, Graph: d.graph, Store: d.store, Stop: stop,
		}))
	})
	d.peers.Start(frames{driver: d.driver, gossip: d.gossip})
	d.log.Info("gpd started", "pub_key", channel.NodeID(curve.PublicKey(&d.key.Key)).String(),
		"protocol", d.cfg.Payments.Protocol.String(), "peers", d.peers.Addr(), "rpc", d.api.Addr(), "curve_library", curve.Library)

	err := group.Wait()
	d.peers.Close() // before gossip, which its links feed
	d.log.Info("gpd stopped")
	if errors.Is(err, chain.ErrForeignChain) {
		return fmt.Errorf("%w: btcd has restarted since, and was not given back any of the last 100 blocks that the node saw. "+
			"Submit that chain to it again, or begin anew with another --datadir", err)
	}
	return err
}

func (d *daemon) followChain(ctx context.Context) error {
	return d.btcd.Follow(ctx, d.known, func(b block.Block) error {
		if b.Msg == nil {
			d.gossip.Rewind(b.Height)
		} else {
			d.gossip.Block(b.Height, b.Msg)
		}
		return d.driver.Block(ctx, b)
	}, d.driver.InTouch)
}

// The core and the sweeper take these as optional, and would run unsafely without them.
var (
	_ link.ListingWallet  = (*chain.Wallet)(nil)
	_ sweep.ListingWallet = (*chain.Wallet)(nil)
	_ sweep.PricedMempool = (*chain.Client)(nil)
)
