// Package gossip keeps a routing.Graph up to date. It announces this node and
// its channels, checks what peers announce against signatures and the chain,
// and relays it.
//
// One mutex guards all state, and is never held while verifying, asking the
// chain, writing the store or sending. Each of those has a goroutine.
package gossip

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/store"
)

// Chain looks up funding outputs. *chain.Client is one.
type Chain interface {
	// FundingOutput gives the unspent output at a position in the chain.
	// block.ErrNoOutput and block.ErrSpent are final, and other errors are retried.
	FundingOutput(ctx context.Context, id channel.ShortID) (wire.OutPoint, *wire.TxOut, error)
}

// Config is what a Service works with.
type Config struct {
	// Key is the node key.
	Key   *btcec.PrivateKey
	Alias string
	// Addresses are host:port. Other nodes list them, and never dial them unasked.
	Addresses []string
	// Graph starts empty, and only the Service changes it.
	Graph *routing.Graph
	Chain Chain
	Store store.Backend
	// Log may be nil.
	Log *slog.Logger
}

// Service is one node's gossip. Its methods are safe for concurrent use, and
// only Receive and Close wait for anything.
type Service struct {
	key   *btcec.PrivateKey
	self  channel.NodeID
	chain Chain
	log   *slog.Logger

	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	mu      sync.Mutex
	network network
	locals  map[channel.ShortID]*local
	peers   map[channel.NodeID]*peer
	inbox   inbox
	checks  checks
	pacing  pacing
	journal journal
	stamped int64
}

// Start loads the stored graph and starts the service. It looks up each stored
// channel again in the background, for closes that happened meanwhile.
func Start(cfg Config) (*Service, error) {
	s := &Service{
		key: cfg.Key, self: publicKey(cfg.Key), chain: cfg.Chain, log: cmp.Or(cfg.Log, slog.New(slog.DiscardHandler)),
		network: newNetwork(cfg.Graph), locals: map[channel.ShortID]*local{}, peers: map[channel.NodeID]*peer{},
		inbox: newInbox(), checks: newChecks(), pacing: newPacing(), journal: newJournal(cfg.Store),
	}
	node := routing.Node{ID: s.self, Alias: cfg.Alias, Addresses: cfg.Addresses}
	if !withinBounds(node) {
		return nil, fmt.Errorf("a node announces at most %d bytes of alias and %d addresses of %d bytes, all in UTF-8",
			maxAlias, maxAddresses, maxAddress)
	}
	if err := s.load(); err != nil {
		return nil, fmt.Errorf("reading the stored graph: %w", err)
	}
	s.describeSelf(node)
	if err := s.save(); err != nil {
		return nil, fmt.Errorf("storing the node announcement: %w", err)
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	for _, work := range []func(){s.verifyLoop, s.checkLoop, s.paceLoop, s.saveLoop} {
		s.workers.Go(work)
	}
	return s, nil
}

// Close stops the service and stores what it has learned.
func (s *Service) Close() error {
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.workers.Wait()
	return s.save()
}

// stamp gives a timestamp later than after and than any that it gave before,
// whatever the clock does.
func (s *Service) stamp(after int64) int64 {
	s.stamped = max(time.Now().UnixMilli(), after+1, s.stamped+1)
	return s.stamped
}

// bell wakes a goroutine. Rings that come while it works merge into one.
type bell chan struct{}

func newBell() bell { return make(bell, 1) }

func (b bell) ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// wait returns at a ring or the alarm, which may be nil. It is false once ctx ends.
func (b bell) wait(ctx context.Context, alarm <-chan time.Time) bool {
	select {
	case <-b:
	case <-alarm:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
