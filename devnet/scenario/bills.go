package scenario

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/htlc-gp/gpd/devnet"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// The stories in which a lease does not end in a bill that both sides agree on.
var (
	payeeBillsNothing = Scenario{
		Name:      "payee-bills-nothing",
		Summary:   "a payee holds and offers no rent: the dispute blocks a close, and burns twice as much of its money",
		Protocols: rentOnly,
		play:      playPayeeBillsNothing,
		promises:  []promise{noFreeJam, mutual},
	}
	cancelOnChain = Scenario{
		Name:      "cancel-on-chain",
		Summary:   "a payee closes late and cancels on chain, where no rent is paid: its stake burns instead",
		Protocols: rentOnly,
		Variants:  []Variant{{Commitment: Payee}},
		play:      playCancelOnChain,
		promises:  []promise{noFreeJam, mutual},
	}
	payerOvercharges = Scenario{
		Name:      "payer-overcharges",
		Summary:   "a payer disputes an honest bill: it wins no more than the allowance, and waives to get its stake back",
		Protocols: rentOnly,
		play:      playPayerOvercharges,
		promises:  []promise{noGain},
	}
	timeout = Scenario{
		Name:      "timeout",
		Summary:   "a payee lets its contracts expire: its deposit covers the burned stake and the rent owed upstream",
		Protocols: rentOnly,
		Variants:  payerFirst,
		play:      playPayeeGriefs,
		promises:  []promise{leftWhole, noFreeJam},
	}
	partition = Scenario{
		Name:      "partition",
		Summary:   "honest neighbours are cut off, and each blames the other: the dispute ends by a waiver and a concession",
		Protocols: rentOnly,
		play:      playPartition,
		promises:  []promise{nothingBurns},
	}
)

// large is 2,000,000 sat, whose rent is beyond the allowance. The example's is within it.
var (
	large     = order{path: example.path, value: 20 * payment}
	heldLarge = order{path: example.path, value: large.value, hold: true}
)

func playPayeeBillsNothing(ctx context.Context, s *Stage) error {
	s.Step("Alice pays a hold invoice of Bob's, for 2,000,000 sat. He means to hold it to the last, and to offer no rent:")
	t, err := s.withheld(ctx, heldLarge)
	if err != nil {
		return err
	}
	if err := s.releaseLate(ctx, "no-rent", t); err != nil {
		return err
	}
	disputed, err := s.emptyBill(ctx, longestHold)
	if err != nil {
		return err
	}
	s.Detail("the allowance is spent once in a channel's life: until then, a hold whose rent is within it is free")
	s.Expect("charlie", Gain{Burned: -disputed})
	s.Expect("bob", Gain{Burned: -2 * disputed})
	c, err := s.blockedClose(ctx, "charlie", "bob", "dispute")
	if err != nil {
		return err
	}
	return c.burn(ctx, disputed)
}

// emptyBill follows Charlie as he answers a bill of nothing for the large payment.
func (s *Stage) emptyBill(ctx context.Context, blocks int) (disputed int64, _ error) {
	due := s.tariff().due(s.tariff().price(large)[2], mined(blocks))
	s.expectRent("charlie", "bob", due) // undoes what the lease should have paid
	s.letGo += allowance
	s.Step("Bob's bill offers nothing, and Charlie counts %s sat. He lets his allowance of %s sat go, and disputes the rest", sats(due), sats(allowance))
	return due - allowance, s.inDispute(ctx, "charlie", "bob", due-allowance)
}

// inDispute checks a payer's claim, and that it holds up as much of its money and twice that of the payee's.
func (s *Stage) inDispute(ctx context.Context, payer, payee string, claim int64) error {
	c, err := s.Node(payer).ChannelWith(ctx, s.Node(payee))
	if err != nil {
		return err
	}
	s.Detail("the burn output holds %s sat of %s's and %s sat of %s's", sats(c.GetLocalBurnMsat()), title(payer), sats(c.GetRemoteBurnMsat()), title(payee))
	if d := c.GetDisputes(); len(d) != 1 || d[0].GetAmountMsat() != uint64(claim) || c.GetLocalBurnMsat() != uint64(claim) || c.GetRemoteBurnMsat() != 2*uint64(claim) {
		return fmt.Errorf("%s should dispute %d msat, and the channel has %v", payer, claim, d)
	}
	return nil
}

func playCancelOnChain(ctx context.Context, s *Stage) error {
	s.Step("Alice sends Bob 100,000 sat. He means to hold it to the last, and then to cancel on chain, where nobody can bill him:")
	if err := s.Misbehave(ctx, "bob", "cancel-on-chain"); err != nil {
		return err
	}
	t, d, err := s.lockLast(ctx, example)
	if err != nil {
		return err
	}
	if err := d.close(ctx, Payee, "Bob has closed the channel with Charlie"); err != nil {
		return err
	}
	if err := d.cancelled(ctx, t); err != nil {
		return err
	}
	s.Step("Charlie reads r from the chain and cancels upstream. He pays Dave rent that nobody repays")
	return s.stillOpen(ctx, "alice", "dave", "charlie")
}

func playPayerOvercharges(ctx context.Context, s *Stage) error {
	if err := s.Misbehave(ctx, "alice", "overcharge"); err != nil {
		return err
	}
	s.Step("Alice pays Bob 100,000 sat. It settles at once and Dave bills nothing, but she claims her whole stake as rent:")
	small, err := s.overcharge(ctx, example)
	if err != nil {
		return err
	}
	if err := devnet.Wait(ctx, "dave to concede", func(ctx context.Context) error {
		c, err := s.Node("dave").ChannelWith(ctx, s.Node("alice"))
		if err == nil && c.GetBurnMsat() != 0 {
			err = fmt.Errorf("the burn output holds %d msat", c.GetBurnMsat())
		}
		return err
	}); err != nil {
		return err
	}
	s.Step("%s sat is within Dave's allowance of %s sat, so his node concedes it. That much she does win", sats(small), sats(allowance))
	s.expectRent("dave", "alice", small)
	s.letGo += small

	s.Step("She does the same with 2,000,000 sat:")
	claim, err := s.overcharge(ctx, large)
	if err != nil {
		return err
	}
	s.Step("%s sat is beyond what is left of the allowance, so it stays in dispute", sats(claim))
	if err := s.inDispute(ctx, "alice", "dave", claim); err != nil {
		return err
	}
	c, err := s.blockedClose(ctx, "alice", "dave", "dispute")
	if err != nil {
		return err
	}
	s.Step("Dave will not pay a ransom, and a forced close would burn her money too. So she gives up")
	if err := c.giveWay(ctx, "alice", controlv1.Resolution_RESOLUTION_WAIVE, claim, 0); err != nil {
		return err
	}
	return c.completes(ctx)
}

// overcharge pays along the line, and gives the first channel's stake.
func (s *Stage) overcharge(ctx context.Context, o order) (stake int64, _ error) {
	route := s.tariff().price(o)
	for _, hop := range route {
		s.Expect(hop.payer, Gain{Payments: -hop.amount})
		s.Expect(hop.payee, Gain{Payments: hop.amount})
	}
	if _, err := s.ends(ctx, o, succeeded); err != nil {
		return 0, err
	}
	return route[0].stake, devnet.Wait(ctx, "the bills to be taken", s.watching(s.emptied(o.path...)))
}

const (
	// outage ends before Bob would have to take his deposit back on chain.
	outage = 25
	// waived leaves more than Bob's node would concede by itself.
	waived = 50_000
)

func playPartition(ctx context.Context, s *Stage) error {
	s.Step("Alice pays a hold invoice of Bob's, for 2,000,000 sat. Everyone is honest:")
	t, err := s.lock(ctx, heldLarge)
	if err != nil {
		return err
	}
	s.Step("The link between Charlie and Bob breaks. Bob cancels at once, and cannot tell Charlie for %d blocks", outage)
	mend, err := s.cut(ctx, "charlie", "bob")
	if err != nil {
		return err
	}
	if err := errors.Join(t.cancel(ctx), s.holdFor(ctx, outage), mend(ctx)); err != nil {
		return err
	}
	s.Step("The link is back. Bob has only waited for Charlie, and Charlie for Bob, while he ran up rent with Dave")
	if err := errors.Join(s.refunded(ctx, t), s.stillOpen(ctx, example.path...)); err != nil {
		return err
	}
	disputed, err := s.emptyBill(ctx, outage)
	if err != nil {
		return err
	}
	c, err := s.blockedClose(ctx, "charlie", "bob", "dispute")
	if err != nil {
		return err
	}
	s.Step("The two operators agree to share the loss")
	if err := c.giveWay(ctx, "charlie", controlv1.Resolution_RESOLUTION_WAIVE, waived, disputed-waived); err != nil {
		return err
	}
	if err := c.giveWay(ctx, "bob", controlv1.Resolution_RESOLUTION_CONCEDE, disputed-waived, 0); err != nil {
		return err
	}
	s.expectRent("bob", "charlie", disputed-waived)
	return c.completes(ctx)
}

// cut keeps two running nodes apart until mend.
func (s *Stage) cut(ctx context.Context, from, to string) (mend func(context.Context) error, _ error) {
	node, peer := s.Node(from), s.Node(to)
	info, err := peer.Info(ctx)
	if err != nil {
		return nil, err
	}
	_, address, _ := strings.Cut(info.GetUris()[0], "@")
	if _, err := node.DisconnectPeer(ctx, &controlv1.DisconnectPeerRequest{PubKey: peer.PubKey()}); err != nil {
		return nil, err
	}
	mend = func(ctx context.Context) error {
		_, err := node.ConnectPeer(ctx, &controlv1.ConnectPeerRequest{PubKey: peer.PubKey(), Address: address})
		return err
	}
	return mend, devnet.Wait(ctx, "the link to break", func(ctx context.Context) error {
		c, err := peer.ChannelWith(ctx, node)
		if err == nil && c.GetActive() {
			err = errors.New("the channel is active")
		}
		return err
	})
}
