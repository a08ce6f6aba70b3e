package scenario

import (
	"context"
	"errors"
	"fmt"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
)

// The stories in which a peer counts on high fees to delay an honest node's claim.
var (
	unfinishedRound = Scenario{
		Name:       "unfinished-round",
		Summary:    "only the peer's commitment holds a deposit, and pays too little to confirm: the payee pays for it in time",
		Variants:   []Variant{{Commitment: Payer}},
		network:    func(Variant) *topology.Topology { return row(lure.path...) },
		play:       playUnfinishedRound,
		paperGamma: true,
	}
	feeSpike = Scenario{
		Name:       "fee-spike",
		Summary:    "fees jump while the payee sits on x: the forwarder's claim confirms within the smallest Δ",
		Variants:   payerFirst,
		network:    tightNetwork,
		play:       playFeeSpike,
		paperGamma: true,
	}
)

// lure is 10,000 sat with a mask that makes the deposit 40% of 4,500,000 sat.
var lure = order{path: []string{"alice", "bob"}, value: 10_000_000, psi: 4_490_000_000}

const lureDeposit = 1_800_000_000

func playUnfinishedRound(ctx context.Context, s *Stage) error {
	s.Step("Alice proposes 10,000 sat to Bob, with a huge mask. He signs her a commitment with his deposit, and she does not countersign:")
	if err := s.Misbehave(ctx, "alice", "no-sign"); err != nil {
		return err
	}
	t, err := s.send(ctx, lure)
	if err != nil {
		return err
	}
	if err := devnet.Wait(ctx, "bob's deposit to reach alice", t.sender.HasContracts(1)); err != nil {
		return err
	}
	if err := errors.Join(s.showRoute(ctx, t), t.payee.HasContracts(0)(ctx)); err != nil {
		return err
	}
	d, err := s.dispute(ctx, "alice", "bob")
	if err != nil {
		return err
	}
	deposit := s.deposit(lure, 0, lureDeposit)
	s.Detail("his own commitment has no contract. Hers has %s sat of his, which she can take after block %d", sats(deposit), d.expiry)
	r := race{dispute: d, rival: "alice", bid: 60, by: d.expiry}
	if err := r.sitOut(ctx, 20); err != nil {
		return err
	}
	return r.won(ctx, 1, claim{deposit, "r and s", "Bob takes back his deposit"})
}

// sitOut has the rival stay away until the expiry, while miners ask for satPerVB.
func (r race) sitOut(ctx context.Context, satPerVB uint32) error {
	r.raiseFees(satPerVB)
	if err := r.leave(ctx); err != nil {
		return err
	}
	if err := r.approach(ctx); err != nil {
		return err
	}
	if err := r.mineUntil(ctx, "the expiry", r.reached(r.expiry)); err != nil {
		return err
	}
	return r.comeBack(ctx)
}

// 80,000 sat through Charlie with Δ = 18, in msat. His deposit is 58% of the
// 80,001.08 sat that he is paid, and Bob's adds 40% of 80,000 sat.
const (
	tightDelta          = 18
	tightPayment        = 80_000_000
	tightCharlieDeposit = 46_400_627
	tightBobDeposit     = 78_400_627
)

var tight = order{path: []string{"alice", "charlie", "bob"}, value: tightPayment, hold: true}

func tightNetwork(Variant) *topology.Topology {
	t := row(tight.path...)
	t.Node("charlie").Options = topology.Options{"timelockdelta": fmt.Sprint(tightDelta)}
	return t
}

func playFeeSpike(ctx context.Context, s *Stage) error {
	charlie, bob := s.deposit(tight, 0, tightCharlieDeposit), s.deposit(tight, 1, tightBobDeposit)
	s.expectPenalty(tight.path, charlie, bob)

	s.Step("Alice pays a hold invoice of Bob's through Charlie, whose Δ is the smallest allowed, %d blocks:", tightDelta)
	t, d, err := s.lockLast(ctx, tight)
	if err != nil {
		return err
	}
	s.Step("Bob has x, and keeps it from Charlie. He means to collect on chain once Charlie has had to refund Alice")
	if err := errors.Join(s.Misbehave(ctx, "bob", "no-sign"), t.settle(ctx)); err != nil {
		return err
	}
	r := race{dispute: d, rival: "bob", bid: 200, by: d.expiry + tightDelta}
	s.raiseFees(70)
	if err := r.leave(ctx); err != nil {
		return err
	}
	if err := s.skipTo(ctx, d.expiry-1); err != nil {
		return err
	}
	s.Step("Charlie's timeouts are valid after block %d, and must confirm before his own contracts with Alice expire at %d", d.expiry, r.by)
	if err := s.mineUntil(ctx, "charlie to release upstream", t.is(griefed)); err != nil {
		return err
	}
	s.Step("Charlie refunds Alice off chain, and forfeits %s sat to her", sats(charlie))
	released, err := s.Height(ctx)
	if err != nil {
		return err
	}
	r.by = min(r.by, released)
	if err := r.comeBack(ctx); err != nil {
		return err
	}
	if err := r.won(ctx, 1, claim{value: tightPayment, what: "Charlie takes back his payment"}); err != nil {
		return err
	}
	if err := r.won(ctx, 1, claim{value: bob, what: "Charlie takes Bob's deposit"}); err != nil {
		return err
	}
	return s.stillOpen(ctx, "alice", "charlie")
}
