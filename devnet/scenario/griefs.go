package scenario

import (
	"context"

	"github.com/htlc-gp/gpd/devnet"
)

// The stories in which a griefer lets its contracts expire.
var (
	payeeGriefs = Scenario{
		Name:     "payee-griefs",
		Summary:  "the payee withholds with both rounds locked: it pays, and all upstream are compensated",
		Variants: payerFirst,
		play:     playPayeeGriefs,
	}
	payeeGriefsRoundOne = Scenario{
		Name:     "payee-griefs-round-one",
		Summary:  "round two never comes and the payee does not cancel: it pays the deposit",
		Variants: payerFirst,
		play:     playPayeeGriefsRoundOne,
	}
	forwarderGriefs = Scenario{
		Name:     "forwarder-griefs",
		Summary:  "a forwarder swallows the payment: it pays those upstream, and the payee loses nothing",
		Variants: payerFirst,
		network:  impatientBob,
		play:     playForwarderGriefs,
	}
)

// Demo is an honest payment, and then one that Bob withholds.
func Demo() Scenario {
	return Scenario{Name: "demo", Variants: payerFirst, Protocols: twoRounds, play: func(ctx context.Context, s *Stage) error {
		if err := playPay(ctx, s); err != nil {
			return err
		}
		return playPayeeGriefs(ctx, s)
	}}
}

func playPayeeGriefs(ctx context.Context, s *Stage) error {
	s.Step("Alice sends Bob 100,000 sat, and Bob withholds: he neither settles nor cancels. All this stays locked:")
	t, err := s.withheld(ctx, example)
	if err != nil {
		return err
	}
	return s.penaliseBob(ctx, t, claim{value: payment, what: "Charlie takes back his payment"})
}

func playPayeeGriefsRoundOne(ctx context.Context, s *Stage) error {
	if err := s.Misbehave(ctx, "bob", "withhold"); err != nil {
		return err
	}
	t, err := s.roundOne(ctx)
	if err != nil {
		return err
	}
	when := "after δ"
	if s.rented() {
		when = "before its grace ends"
	}
	s.Step("Bob could cancel at no cost, and an honest payee does %s. He does not, so the deposits stay locked", when)
	return s.penaliseBob(ctx, t)
}

// roundOne locks the example's deposits, for an Alice who never pays.
func (s *Stage) roundOne(ctx context.Context) (*transfer, error) {
	s.Step("Alice proposes 100,000 sat to Bob. The deposits are locked, but she never offers the payment:")
	return s.unpaid(ctx, example)
}

// unpaid locks an order's deposits along the line, and tells them.
func (s *Stage) unpaid(ctx context.Context, o order) (*transfer, error) {
	if err := s.Misbehave(ctx, "alice", "no-pay"); err != nil {
		return nil, err
	}
	t, err := s.send(ctx, o)
	if err != nil {
		return nil, err
	}
	if err := devnet.Wait(ctx, "dave's deposit to reach alice", t.sender.HasContracts(1)); err != nil {
		return nil, err
	}
	if err := s.Settle(ctx); err != nil {
		return nil, err
	}
	return t, s.showRoute(ctx, t)
}

// penaliseBob lets Bob's deposit time out, with any other contracts of his channel.
func (s *Stage) penaliseBob(ctx context.Context, t *transfer, others ...claim) error {
	s.expectBobPenalised()
	dave, charlie, bob := s.deposits()
	d, err := s.dispute(ctx, "charlie", "bob")
	if err != nil {
		return err
	}
	s.Step("Mining until Bob's contracts expire, at block %d", d.expiry)
	if err := d.close(ctx, Payer, "Charlie has closed the channel with Bob, to claim on chain"); err != nil {
		return err
	}
	if err := d.claimed(ctx, append(others, claim{value: bob, what: "Charlie takes Bob's deposit"})...); err != nil {
		return err
	}
	// The claims must be final before Charlie passes the compensation on.
	if err := s.MineUntil(ctx, "the compensation to reach alice", quiet, t.is(griefed)); err != nil {
		return err
	}
	s.Step("Once that is final, Charlie forfeits %s sat to Dave off chain, and Dave %s sat to Alice",
		sats(charlie), sats(dave))
	return s.stillOpen(ctx, "alice", "dave", "charlie")
}

func playForwarderGriefs(ctx context.Context, s *Stage) error {
	dave, charlie, _ := s.deposits()
	s.expectPenalty(example.path, dave, charlie)

	t, err := s.swallow(ctx)
	if err != nil {
		return err
	}
	upstream, err := s.dispute(ctx, "dave", "charlie")
	if err != nil {
		return err
	}
	if err := s.bobWithdraws(ctx, t); err != nil {
		return err
	}
	if err := upstream.close(ctx, Payer, "Dave has closed the channel with Charlie, to claim on chain"); err != nil {
		return err
	}
	if err := upstream.claimed(ctx,
		claim{value: payment + forwardFee, what: "Dave takes back his payment"},
		claim{value: charlie, what: "Dave takes Charlie's deposit"},
	); err != nil {
		return err
	}
	if err := s.MineUntil(ctx, "the compensation to reach alice", quiet, t.is(griefed)); err != nil {
		return err
	}
	s.Step("Once that is final, Dave forfeits %s sat to Alice off chain", sats(dave))
	return s.stillOpen(ctx, "alice", "dave")
}

func (s *Stage) swallow(ctx context.Context) (*transfer, error) {
	s.Step("Alice sends Bob 100,000 sat. Charlie takes Dave's payment, does not pass it on, and answers nobody any more:")
	if err := s.Misbehave(ctx, "charlie", "swallow"); err != nil {
		return nil, err
	}
	t, err := s.send(ctx, example)
	if err != nil {
		return nil, err
	}
	if err := devnet.Wait(ctx, "the payment to reach charlie", s.Node("charlie").HasContracts(3)); err != nil {
		return nil, err
	}
	return t, s.showRoute(ctx, t)
}

// bobWithdraws follows Bob as he gets his deposit back from a silent Charlie.
func (s *Stage) bobWithdraws(ctx context.Context, t *transfer) error {
	d, err := s.dispute(ctx, "charlie", "bob")
	if err != nil {
		return err
	}
	if err := s.outwait(ctx, "Charlie does not answer"); err != nil {
		return err
	}
	if err := devnet.Wait(ctx, "bob to cancel", t.cancelSpent(d)); err != nil {
		return err
	}
	if err := d.approach(ctx); err != nil {
		return err
	}
	if err := d.closedBy(ctx, Payee, "Bob has closed the channel with Charlie, in time to claim"); err != nil {
		return err
	}
	_, _, bob := s.deposits()
	return d.claimed(ctx, claim{bob, "r and s", "Bob takes back his deposit"})
}
