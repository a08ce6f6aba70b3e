package scenario

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var thinWallet = Scenario{
	Name:       "thin-wallet",
	Summary:    "a payee with few coins is asked for many deposits: it places only those that it can claim back",
	Variants:   payeeFirst,
	network:    patientBob,
	play:       playThinWallet,
	paperGamma: true,
}

// bait is 1,000 sat with a mask that makes the deposit 40% of 160,000 sat.
var bait = order{path: []string{"alice", "bob"}, value: 1_000_000, psi: 159_000_000}

const (
	baitDeposit = 64_000_000
	// baits would lock nearly all of Bob's side of the channel.
	baits = 150
	// pocketMoney is what Bob has beyond the reserve for an empty channel.
	pocketMoney penalty.Sat = 200_000
)

// patientBob has a long δ, or on a slow machine he would cancel while Alice still
// listens. His balance stays locked past the expiry, and so cannot pay for a claim.
func patientBob(Variant) *topology.Topology {
	t := row(bait.path...)
	t.Options["toselfdelay"] = "24"
	t.Node("bob").Options = topology.Options{"deposittimeout": "10m"}
	return t
}

func playThinWallet(ctx context.Context, s *Stage) error {
	before, err := s.emptyBobsWallet(ctx)
	if err != nil {
		return err
	}
	deposit, count := s.deposit(bait, 0, baitDeposit), fmt.Sprint(baits)
	if s.rented() {
		count = "up to " + count
	}
	s.Step("Alice proposes %s payments of 1,000 sat, each with a mask that asks Bob for a deposit of %s sat. She never pays", count, sats(deposit))
	if err := s.Misbehave(ctx, "alice", "no-pay"); err != nil {
		return err
	}
	placed, refusals, err := s.castBaits(ctx)
	if err != nil {
		return err
	}
	if err := s.checkRefusals(ctx, placed, refusals, before); err != nil {
		return err
	}
	d, err := s.dispute(ctx, "alice", "bob")
	if err != nil {
		return err
	}
	r := race{dispute: d, rival: "alice", bid: 60, by: d.expiry}
	if err := r.sitOut(ctx, 20); err != nil {
		return err
	}
	return r.won(ctx, placed, claim{deposit, "r and s", "Bob takes back deposits"})
}

// emptyBobsWallet gives the reserve that Bob keeps with no contract.
func (s *Stage) emptyBobsWallet(ctx context.Context) (reserve int64, _ error) {
	bob := s.Node("bob")
	address, err := s.Node("alice").NewAddress(ctx, &controlv1.NewAddressRequest{})
	if err != nil {
		return 0, err
	}
	if _, err := bob.SendCoins(ctx, &controlv1.SendCoinsRequest{Address: address.GetAddress(), SendAll: true}); err != nil {
		return 0, err
	}
	if _, err := s.Fund(ctx, "bob", pocketMoney); err != nil {
		return 0, err
	}
	wallet, err := bob.WalletBalance(ctx, &controlv1.WalletBalanceRequest{})
	if err != nil {
		return 0, err
	}
	s.Step("Bob runs `sendcoins --sweepall`, which leaves his reserve of %s sat, and then receives %s sat",
		amount.Group(wallet.GetReservedBalanceAnchorChan()), amount.Group(pocketMoney))
	return wallet.GetReservedBalanceAnchorChan(), s.openAccounts(ctx)
}

// castBaits sends one bait at a time, and gives Alice's error for each that Bob refuses.
func (s *Stage) castBaits(ctx context.Context) (placed int, refusals []string, _ error) {
	for range baits {
		// With rent, Bob cancels when his grace ends. She must be gone by then.
		if s.rented() && len(refusals) > 0 {
			break
		}
		t, err := s.send(ctx, bait)
		if err != nil {
			return 0, nil, err
		}
		if err := devnet.Wait(ctx, "bob to place a deposit or refuse it", func(ctx context.Context) error {
			sent, err := t.sender.Payment(ctx, t.hash)
			if sent.GetStatus() == failed {
				refusals = append(refusals, sent.GetFailureReason())
				return nil
			}
			if err = errors.Join(err, t.payee.HasContracts(placed+1)(ctx)); err == nil {
				placed++
			}
			return err
		}); err != nil {
			return 0, nil, err
		}
	}
	return placed, refusals, s.Settle(ctx)
}

// checkRefusals holds Bob's limit against his wallet, whose reserve was before.
func (s *Stage) checkRefusals(ctx context.Context, placed int, refusals []string, before int64) error {
	if placed == 0 {
		return fmt.Errorf("bob placed no deposit at all: %s", refusals[0])
	}
	wallet, err := s.Node("bob").WalletBalance(ctx, &controlv1.WalletBalanceRequest{})
	if err != nil {
		return err
	}
	reserve, coins := wallet.GetReservedBalanceAnchorChan(), wallet.GetConfirmedBalance()
	s.Step("Bob places %d deposits and refuses %d. His wallet's reserve is then %s of its %s sat", placed, len(refusals), amount.Group(reserve), amount.Group(coins))
	if reserve <= before || reserve > coins {
		s.fault("bob's reserve should have grown from %s sat and stayed within his wallet, and is %s", amount.Group(before), amount.Group(reserve))
	}
	if len(refusals) == 0 {
		s.fault("bob refused no deposit")
		return nil
	}
	s.Detail("Alice is told: %s", refusals[0])
	for _, reason := range refusals {
		if !strings.Contains(reason, "wallet") {
			s.fault("a refusal does not name the wallet: %s", reason)
			break
		}
	}
	return nil
}
