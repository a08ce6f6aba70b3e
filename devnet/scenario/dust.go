package scenario

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/penalty"
)

var dustDeposit = Scenario{
	Name:     "dust-deposit",
	Summary:  "contracts below the dust limit are griefed, and the loss stays within the cap",
	Variants: payerFirst,
	network:  func(Variant) *topology.Topology { return row(speck.path...) },
	play:     playDustDeposit,
	withRent: playDustPayment,
}

// 100 sat over two channels, in msat. Charlie's deposit is 80% of the 101 sat
// that he is paid, and Bob's adds 40% of 100 sat.
const (
	dustPayment        = 100_000
	dustCharlieDeposit = 80_800
	dustBobDeposit     = 120_800

	dustLimit = 354_000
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
	d, err := s.closeOnBob(ctx)
	if err != nil {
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
	if err := s.withholdMany(ctx, specks, speck); err != nil {
		return err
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

// closeOnBob takes Charlie–Bob on chain.
func (s *Stage) closeOnBob(ctx context.Context) (*dispute, error) {
	d, err := s.dispute(ctx, "charlie", "bob")
	if err != nil {
		return nil, err
	}
	return d, d.close(ctx, Payer, "Charlie has closed the channel with Bob")
}

// withholdMany locks an order count times, for a Bob who withholds.
func (s *Stage) withholdMany(ctx context.Context, count int, o order) error {
	_, err := s.withheld(ctx, o)
	for i := 1; i < count && err == nil; i++ {
		_, err = s.deliver(ctx, o)
	}
	return err
}

// crumb is 300 sat, and crumbs is how many fit under the cap with Charlie's fee of 1 sat.
var crumb = order{path: speck.path, value: 300_000}

const crumbs = dustCap / 301_000

// playDustPayment is the story with rent, where a deposit is at least 1,000 sat.
func playDustPayment(ctx context.Context, s *Stage) error {
	route := s.tariff().price(crumb)
	charlie, bob := penalty.MSat(route[0].deposit), penalty.MSat(route[1].deposit)
	s.expectPenalty(crumb.path, crumbs*charlie, crumbs*bob)
	s.Expect("charlie", Gain{Disputes: -crumbs * int64(crumb.value)})

	s.Step("Alice sends Bob 300 sat, and Bob withholds. The payment is below the dust limit of 354 sat, but with rent no deposit is:")
	if err := s.withholdMany(ctx, crumbs, crumb); err != nil {
		return err
	}
	s.Step("After %d of these, one more would pass the cap of %s sat on dust", crumbs, sats(dustCap))
	if err := s.refusedFor(ctx, crumb, "dust"); err != nil {
		return err
	}
	d, err := s.closeOnBob(ctx)
	if err != nil {
		return err
	}
	if _, err := d.output(crumb.value); err == nil {
		return errors.New("the commitment has an output for a payment below the dust limit")
	}
	s.Detail("it has no output for any of the %d payments: the miner gets their %s sat", crumbs, sats(crumbs*crumb.value))
	if err := d.approach(ctx); err != nil {
		return err
	}
	if err := (race{dispute: d, by: d.expiry + quiet}).won(ctx, crumbs, claim{value: bob, what: "Charlie takes Bob's deposits"}); err != nil {
		return err
	}
	if err := s.MineUntil(ctx, "charlie to forfeit upstream", quiet, s.emptied("alice", "charlie")); err != nil {
		return err
	}
	s.Step("Charlie forfeits his own deposits to Alice. Bob's cover those and the lost payments, before miners' fees")
	return s.stillOpen(ctx, "alice", "charlie")
}
