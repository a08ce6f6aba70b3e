package scenario

import (
	"context"
	"fmt"
	"strings"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
)

var dustDeposit = Scenario{
	Name:     "dust-deposit",
	Summary:  "contracts below the dust limit are griefed, and the loss stays within the cap",
	Variants: payerFirst,
	network:  func(Variant) *topology.Topology { return row(speck.path...) },
	play:     playDustDeposit,
}

// 100 sat over two channels, in msat. Charlie's deposit is 80% of the 101 sat
// that he is paid, and Bob's adds 40% of 100 sat.
const (
	dustPayment        = 100_000
	dustCharlieDeposit = 80_800
	dustBobDeposit     = 120_800

	// dustCap is the default of --maxdust.
	dustCap = 5_000_000
	// specks is how many such payments fit under it on Charlie–Bob.
	specks = dustCap / (dustPayment + dustBobDeposit)
)

var speck = order{path: []string{"alice", "charlie", "bob"}, value: dustPayment}

func playDustDeposit(ctx context.Context, s *Stage) error {
	const charlieLoses = specks * (dustPayment + dustCharlieDeposit)
	s.Expect("alice", Gain{Disputes: specks * dustCharlieDeposit})
	s.Expect("charlie", Gain{Disputes: -charlieLoses})
	s.Expect("bob", Gain{Disputes: -specks * dustBobDeposit})

	if err := s.fillWithDust(ctx); err != nil {
		return err
	}
	d, err := s.dispute(ctx, "charlie", "bob")
	if err != nil {
		return err
	}
	if err := d.close(ctx, Payer, "Charlie has closed the channel with Bob"); err != nil {
		return err
	}
	const balancesAndAnchors = 4
	if outputs := len(d.commitment.TxOut); outputs != balancesAndAnchors {
		return fmt.Errorf("the commitment has %d outputs, not just two balances and two anchors", outputs)
	}
	s.Detail("it has no output for any of the %d contracts: the miner gets their %s sat", 2*specks, sats(specks*(dustPayment+dustBobDeposit)))
	if err := s.MineUntil(ctx, "charlie to forfeit upstream", quiet, s.emptied("alice", "charlie")); err != nil {
		return err
	}
	s.Step("Charlie has lost his payments, and with no secret shown he must forfeit his own deposits to Alice")
	s.Detail("he is honest and loses %s sat, within the cap of %s sat", sats(charlieLoses), sats(dustCap))
	return s.stillOpen(ctx, "alice", "charlie")
}

// fillWithDust has Bob withhold small payments until the cap refuses one.
func (s *Stage) fillWithDust(ctx context.Context) error {
	s.Step("Alice sends Bob 100 sat, and Bob withholds. Every contract is below the dust limit of 354 sat, so none can be enforced:")
	if err := s.Misbehave(ctx, "bob", "withhold"); err != nil {
		return err
	}
	if _, err := s.lock(ctx, speck); err != nil {
		return err
	}
	for range specks - 1 {
		if _, err := s.deliver(ctx, speck); err != nil {
			return err
		}
	}
	s.Step("After %d of these, Charlie–Bob holds %s sat of dust. One more would pass the cap of %s sat, and Charlie refuses it",
		specks, sats(specks*(dustPayment+dustBobDeposit)), sats(dustCap))
	t, err := s.send(ctx, speck)
	if err != nil {
		return err
	}
	if err := s.refunded(ctx, t); err != nil {
		return err
	}
	refused, err := t.sender.Payment(ctx, t.hash)
	if err != nil {
		return err
	}
	if !strings.Contains(refused.GetFailureReason(), "dust") {
		return fmt.Errorf("the payment failed, but not for the cap: %s", refused.GetFailureReason())
	}
	return devnet.Wait(ctx, "the refusal to leave nothing locked", s.Node("bob").HasContracts(2*specks))
}
