package rpc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/htlc-gp/gpd/chain"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// btcdPatience bounds how long a call waits for btcd when it can answer without.
	btcdPatience = time.Second
	// btcdLimit bounds that wait when it cannot.
	btcdLimit = 8 * time.Second
	// walletLimit bounds the wait for the wallet, once btcd has answered.
	walletLimit = 30 * time.Second
)

// tip asks btcd for its height. A btcd that is frozen keeps its connections, so
// only asking finds it out.
func (s *service) tip(ctx context.Context, patience time.Duration) (penalty.Height, error) {
	limited, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	tip, err := s.deps.Chain.Tip(limited)
	if err != nil && limited.Err() != nil {
		err = cmp.Or(ctx.Err(), fmt.Errorf("%w at %s: no answer in %s", chain.ErrUnavailable, s.deps.Config.Btcd.Host, patience))
	}
	return tip.Height, err
}

// requireBtcd guards a command that ends in a transaction. With btcd away, that
// would be kept, and go out at a time that nobody chose.
func (s *service) requireBtcd(ctx context.Context) error {
	_, err := s.tip(ctx, btcdLimit)
	return untouched(err)
}

// requireWallet is requireBtcd for a command that picks coins, which also has
// the wallet see those that were sent a moment ago.
func (s *service) requireWallet(ctx context.Context) error {
	if err := s.requireBtcd(ctx); err != nil {
		return err
	}
	return untouched(s.syncWallet(ctx, walletLimit))
}

func (s *service) syncWallet(ctx context.Context, patience time.Duration) error {
	limited, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err := s.deps.Wallet.Sync(limited)
	if err != nil && limited.Err() != nil {
		err = cmp.Or(ctx.Err(), fmt.Errorf("the wallet is still reading btcd's chain, at height %d", s.deps.Wallet.Height()))
	}
	return err
}

func untouched(err error) error {
	if err == nil || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return step.Refuse(step.Unavailable, "%v; nothing was done, so try again once getinfo shows the node synced", err)
}

// follows reports whether what has been read up to height is current, and if
// there is more to that than a block that has only just come, why not.
func (s *service) follows(ctx context.Context, height penalty.Height, synced bool) (current bool, staleReason string) {
	tip, err := s.tip(ctx, btcdPatience)
	switch {
	case err != nil:
		return false, fmt.Sprintf("%v; the last block seen is %d", err, height)
	case tip > height+1:
		return false, fmt.Sprintf("the node has read %d of btcd's %d blocks", height, tip)
	case tip < height && !synced:
		return false, fmt.Sprintf("btcd has only %d of the %d blocks that the node has seen", tip, height)
	}
	return synced && tip <= height, ""
}
